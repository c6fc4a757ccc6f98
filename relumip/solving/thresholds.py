"""The sizes at which one method takes over from another, each with its reason."""

# The form of a call

#: A call that follows from integers with this few combinations is a table. A choice among more
#: has more binaries than a small network has neurons.
TABLE_ROWS = 64
#: A call with this few unstable neurons is cheaper to branch on by its binaries.
FEW_NEURONS = 6
#: With this few in all, the big-M formulation may well be solved, in so many nodes, before the
#: kernels would have loaded.
QUICK_NEURONS = 48
QUICK_NODES = 600
#: But each further integer of the problem's own can double that search.
QUICK_INTEGERS = 8
#: Beyond `FEW_INPUTS`, branching on inputs needs this many unstable neurons for each, to pay.
NEURONS_PER_INPUT = 8
#: With up to so many in the whole problem it does not pay there: the dense search takes seconds.
TABLEAU_NEURONS = 72
#: Weights times unstable neurons, over all calls, up to which LPs tighten the neurons.
LP_WORK = 1e8
#: The ideal cuts are as long as a neuron's row. Beyond this length they slow the LP more than they
#: help.
IDEAL_TERMS = 64
#: A pivot on a dense tableau touches every entry. Up to this many, that beats SCIP's sparse LP.
TABLEAU_ENTRIES = 1_000_000

# A term's argument that may leave its domain

#: The calls that it rests on are tightened with few boxes each, which settles most doubts, and then
#: with as many as `tighten` takes. Many calls share a total, so that a refusal comes in seconds.
DOMAIN_BOXES = 500, 40_000
DOMAIN_TOTAL_BOXES = 200_000
#: With many inputs LPs do that. Each box buys so many weights times unstable neurons.
LP_WORK_PER_BOX = 2500

# Merging calls

#: Calls are merged if a combination of them ranges over less than this share of what its terms do.
#: Where less cancels, as in an ensemble's mean, small meshes of each beat large ones of all.
CANCELLING = 0.3
#: Each combination is a coordinate of the merged graph, so there are at most so many for an output.
COMBINATIONS = 2
#: A merged network is built from dense rows, so it takes the square of its neurons in memory.
MERGED_NEURONS = 2500
#: Neurons this near are written as one and a difference. That makes linear bounds far tighter but
#: meshes larger, so it is for groups with so many times the unstable neurons that a mesh takes. It
#: triples the neurons, hence the limit on them.
NEAR_NEURONS = 0.02
PAIRED_MESHES = 2
PAIRED_NEURONS = 600
#: An input is written in terms of other columns if these reach at most so many times as far.
TIE_REACH = 4

# Blocks

#: With fewer blocks that have calls, one search tree costs no more than several.
FEW_BLOCKS = 3
#: Terms in this few variables take one tree a few nodes, and their enclosures many rounds.
FEW_VARIABLES = 6
#: More calls than this that hang together by their inputs are taken apart, at the columns that no
#: more than so many neighbours use. A column that all calls use is better branched on.
CALLS_IN_A_BLOCK = 8
NEIGHBOURS = 4
#: A row with more columns than this is a budget, and says nothing of which blocks are neighbours.
SHORT_ROW = 12
#: A mesh grows as the neurons to the power of the free columns. These keep one under a second.
MESHED_INPUTS = 4
MESHED_COLUMNS = 6
MESHED_NEURONS = 400
MESHED_VERTICES = 30_008
#: A mesh takes a few hundred planes. With more rows than this, as from the hull of a network's
#: samples, each row cuts it only once, and a box that still has too many is halved up to so often.
MESHED_ROWS = 24
MESH_HALVINGS = 9
#: A block with more rows than this is slow to mesh, so a first solution is found beforehand.
PATIENT_ROWS = 200
#: The meshes of those parts have up to this many vertices together.
HALVED_VERTICES = 200_000
#: Each value of a block's integers has a mesh of its own.
ASSIGNMENTS = 512

# Elimination

#: A stage is meshed as a whole, so it holds few blocks.
BLOCKS_IN_A_STAGE = 12
#: Each value of the counts has a curve of its own.
COUNTS = 48
COUNT_VALUES = 1024
#: A stage takes about a microsecond for each segment of a curve times each of its own.
CURVE_SEGMENTS = 3000
#: All curves are kept for tracing the solution back, at 32 bytes a segment.
KEPT_SEGMENTS = 25_000_000
#: Passes with more moves than this take so long that a first solution is found before them.
PATIENT_MOVES = 20_000
#: Passes are repeated, around a ring or at new prices, for up to so many stages in all.
REPEATED_STAGES = 30_000
#: A ring gives way to the other methods once so many ranges of its start have not halved the gap.
RING_STALL = 6
#: A short ring remembers its start, so many starts may be equally good, and each must be narrowed
#: to one linear piece. Its passes are cheap: it goes on until they have had so many moves. So many
#: segments of a curve take as long as one more move.
SHORT_RING_MOVES = 10_000
SEGMENTS_PER_MOVE = 20

# Refining the leaves of smooth blocks

#: A leaf is split if its bound is above the least by at most so many times its error. With more,
#: a round has more leaves; with fewer, coarse leaves keep turning up as the best.
ERRORS_IN_REACH = 4
#: A round should leave a quarter of the gap. Refining ends after more than so many in a row that
#: leave over this share, after so many in all, or at so many leaves, which take 2 kB each.
REFINING_GAIN = 0.8
REFINING_MISSES = 3
REFINING_ROUNDS = 60
LEAVES = 200_000
#: The leaves of two blocks are compared in pairs, which takes about a second with so many.
LEAVES_IN_A_BLOCK = 20_000
#: A curve's segments times a stage's leaves, or another curve's segments. Each takes 128 bytes.
LEAF_MEETINGS = 4_000_000
#: Prices leave a gap of their own. Refining ends once the leaves' error is this share of it.
SLIGHT_ERROR = 0.05

# Prices

#: SCIP's search copes with fewer blocks than this, unless each is hard in itself.
PRICED_BLOCKS = 12
#: Along one budget, curves grow with every block. Beyond this many, prices first prune them.
UNPRUNED_BLOCKS = 12
#: A MILP over more of the blocks' solutions than this takes longer than it gains.
CHOICES = 4000
#: That MILP is only a source of solutions, unless it has them all, so it ends after so many nodes.
CHOICE_NODES = 300
#: Pricing has a long tail. It ends after so many rounds, or once the bound is this near to the
#: master's cost, as a share of what lies between that cost and the best solution.
PRICING_ROUNDS = 200
PRICING_GAP = 0.2

# Neighbourhoods

#: A window of so many blocks gets so many nodes: most of what it can gain is found early.
WINDOW_BLOCKS = 4
WINDOW_NODES = 30
#: So many windows start from the same solution, on any number of cores. More would keep more cores
#: busy, but more of them would clash and be solved again.
WINDOWS_AT_ONCE = 8
#: The search takes over after so many sweeps, or after one that closes less than this share of the
#: gap.
SWEEPS = 10
SWEEP_GAIN = 0.05

# Local search

#: Up to this many integers, single values of them are proposed and tried. Among more, a no-good cut
#: rules out too little, and the MILPs are slow.
PROPOSED_INTEGERS = 64
#: That ends after so many MILPs, or so many in a row without a gain.
PROPOSING_MILPS = 16
PROPOSING_MISSES = 4
#: More integers move in this many first steps of a descent, each of which is a MILP.
INTEGER_STEPS = 4
#: With more calls than this, some are always off their tangents, so a descent seldom ends on a
#: solution. Newton's method goes first.
NEWTON_CALLS = 300
#: A step with more integers than this first fixes those that its LP leaves as they are.
LOCAL_INTEGERS = 2000
#: Local optima grow in number with the neurons, and so do the samples, up to this much work: a
#: few tenths of a second, counted in entries of a dense matrix product.
SAMPLES_PER_NEURON = 4
SAMPLING_WORK = 3e9
#: A search draws fresh samples after so many nodes, and so many nodes times neurons. The descents
#: from them have a fixed cost, which a shorter search would feel.
RESAMPLING_NODES = 8
RESAMPLING_NEURONS = 2000
#: Under this relative gap there is little left for samples to gain, and the search often ends soon.
RESAMPLING_GAP = 0.02
#: It draws as many as at the start for every node, which takes far longer than that.
#: Larger draws than the most gain less than another one, with its own descents.
MOST_BATCHES = 32
#: No sample comes near to meeting more equality constraints than this, so few are drawn.
SAMPLED_EQUALITIES = 2
#: With over so many times the free inputs of one call, the middle is a better start than a sample.
SAMPLED_PARTS = 24

# Sharing the search

#: Work is in about seconds. Most searches end before the first of these, and start no process. The
#: others run alone for about as long as a worker takes to start.
WORK_BEFORE_WORKERS = 0.2
WORK_ALONE = 1.0
#: Shorter rounds lose more by waiting for the slowest share, and longer ones by shares that end.
#: So they grow, to this share of the search so far.
ROUND_WORK = 0.2
ROUND_SHARE = 0.05
#: Fewer open nodes than this are likely to be solved before another tree has its root.
SHARED_NODES = 8
#: A node that is handed over takes several times the iterations, so at most this many go at once.
DEALT_NODES = 1000

#: A sweep reuses a neighbour's bounds while each input and output keeps this share of its width.
#: Looser bounds are as valid, but the search pays for them.
REUSED_WIDTH = 0.9

#: The prices of the constraints may take about this many microseconds, and so many more for each
#: column. Only dense rows, or thousands of degenerate ones in one chain, come near it.
PRICE_WORK = 3e6
PRICE_WORK_PER_COLUMN = 200
