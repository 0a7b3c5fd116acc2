"""Limits on input, all far above real use. Loading refuses input that exceeds one."""

FILE_BYTES = 8 * 2**20
YAML_DEPTH = 40
YAML_NODES = 1_000_000  # with aliases expanded
DIAGRAM_DEPTH = 32  # `use` within `use`, or `extends` upon `extends`
BLOCKS = 50_000
SCALARS = 500_000
OPERATIONS = 3_000_000  # in the whole flat model
NAME_LENGTH = 200
EXPRESSION_LENGTH = 100_000  # characters
EXPRESSION_DEPTH = 64  # brackets, calls and branches within each other
EXPRESSION_NODES = 200_000  # with params written out
OPERATION_DEPTH = 150  # operations upon operations, with params written out
NUMBER_DIGITS = 400
EXPONENT = 10_000
VECTOR_LENGTH = 10_000
MACHINE_STATES = 50
MACHINE_TRANSITIONS = 100  # they nest, within OPERATION_DEPTH
PRODUCTS = 50_000  # multiplications in one `dot`
INVERTED_ROWS = 6  # of a matrix in `inv` or `solve`
DELAY_TICKS = 1_000_000
DELAY_STATES = 2_000  # ticks of a delay that varies, or that `enable` can stop
PERIOD_TICKS = 2**31 - 1  # also for offsets
TICKS = 10**10
VALUES_IN_MEMORY = 500_000_000  # of a simulation that is not written to a file
