"""All words at once, as walks on finite graphs.

Reading order: `walks` (on the blocks of H_loc), `reservoirs` (on the bath), `structure` (what both need to
know of a model), `search`, `critical_words` (the search for G and G2), and `subspaces` (walks that see
hidden symmetries).
"""
