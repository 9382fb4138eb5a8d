"""The default, t="auto": compact a curve into cells, and measure the error that this adds.

_core/build.py sorts a group's rows, or adds up the sketches that are being merged, and so gets a
*curve*: the rank of every point. A point is a value as an integer (see data/ordinals.py). This
folder makes that curve fit a byte budget. It makes no random choice, so its bound is certain.

What a cell is
--------------
Halve the range of all points, halve the halves, and so on. Each interval that this can give is a
possible *cell*: 2^shift points that start at a multiple of 2^shift. A sketch stores cells that
cover its rows, with the weight of each, and takes that weight to lie evenly over the cell. So the
rank is right at a cell's edges, and a straight line between them.

Say that 10 rows lie below 8, and that four more have the values 8, 9, 10 and 14:

    point                           7     8     9    10    11    12    13    14    15
    true rank                      10    11    12    13    13    13    13    14    14
    one cell, 8-15 of weight 4     10  10.5    11  11.5    12  12.5    13  13.5    14
    8-11 of 3, and 12-15 of 1      10 10.75  11.5 12.25    13 13.25  13.5 13.75    14

One cell is off by up to 1.5 rows, at the point 10. That is its *deviation*. Splitting it in two
costs about nine more bits, and brings the largest deviation down to 0.75.

All sketches take their cells from this one hierarchy. So sketches of like data share most of their
edges, and the rank at an edge that every part has is still the true one after any number of merges.
Such an edge is an *exact edge*. data/measured_error.py says how these keep the error of a running
total from growing, and what can make them less than exact.

The steps
---------
1. encoding.py keeps the curve whole if that fits the budget and loses no exact edge. Otherwise:
2. units.py chooses a unit of weight, so that each cell weighs a whole number.
3. Beginning with one cell, the worst cell is split again and again. cell_list.py holds the cells,
   splitting.py splits one, and spending.py shares the bytes between two passes:
   a. widths.py splits the cells that are wide for their values, or very full. This keeps each
      quantile near the true *value*, and makes the edges that other sketches will share.
   b. deviations.py spends the rest on the cells with the largest deviations, which keeps each
      *rank* near the true one. It favours the tails, gives a heavily repeated value a cell of one
      point, and keeps cells out of the wide empty stretches that gaps.py finds.
   The passes go by an estimate of the bits. spending.py then writes the cells, and undoes the
   latest splits or makes more, until the budget is nearly full and not passed.
4. measuring.py finds how far the cells are from the curve, and how much lies between exact edges.
5. If that error is large, compaction.py repeats steps 2 to 4 with fewer bytes for widths, gaps and
   tails. It adds the error of the attempt that it keeps to the header, where errors sum over
   merges, but never to more than the exact edges allow; see data/measured_error.py.

This folder always gives a result. _core/error_budget.py then decides whether its error is
acceptable, and if not, the group goes through the KLL levels of paper/ instead.

The tuned numbers
-----------------
The comment on each says what other values cost. Those figures are from changing that number alone,
on about 60 inputs of 2,000 to a million rows, most of them from benchmarks/datasets.py: in one
pass, rolled up, and as running totals. They are for k=200 unless they name another. "The bound" is
`error_bound`, and "the promise" is half the width of `quantile_bounds` over the true value, at its
worst from p50 to p99.99. Almost any change moves the bound of some one input by a third, up or
down, so "no clear difference" means none beyond that.

May import: runtime, data, curve, codec.
"""
