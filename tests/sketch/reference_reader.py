"""A plain reader that follows docs/internals/format.md, and shares no code with the package."""

import bisect
import functools
import itertools
import math
import struct
import zlib


class Bits:
    def __init__(self, data):
        self.rest = int.from_bytes(data, "little")

    def bits(self, n):
        value, self.rest = self.rest % 2**n, self.rest >> n
        return value

    def small(self):
        zeros = 0
        while not self.bits(1):
            zeros += 1
        return 2**zeros + self.bits(zeros) - 1

    def signed(self):
        return unfolded(self.small())

    def number(self, expected):
        length = expected + self.signed()
        return 2 ** (length - 1) + self.bits(length - 1) if length else 0

    def rice(self, n):
        n = min(n, 55)
        for high in range(8):
            if self.bits(1):
                return high * 2**n + self.bits(n)
        return self.number(n + 4)

    def word(self, code):
        return struct.unpack(code, self.bits(64).to_bytes(8, "little"))[0]


def unfolded(n):
    return -(n + 1) // 2 if n % 2 else n // 2


def read_packed(data):
    stream = Bits(data)
    size, grid, point, unit = (
        stream.small() + 1,
        stream.number(0),
        unfolded(stream.number(0)),
        stream.signed(),
    )
    rank = stream.number(0) * 2.0**unit
    knots, shape, lengths, ramp, step, zeros, digits = [(point, rank)], 2, [0] * 4, 0, 0, 0, 0
    while len(knots) < size:
        if stream.bits(1):
            turn = stream.bits(2)
            if turn == 0:
                unit += stream.signed()
                continue
            shape = (shape + turn) % 4
        lengths[shape] += stream.signed()
        length, z = lengths[shape], 0
        if length > 1 and shape >= 2:
            z = zeros = zeros + stream.signed()
        elif length > 1:
            digits += stream.signed()
            z = length - digits
        gap = 2 ** (length - 1) | stream.bits(max(length - z - 2, 0)) << z + 1 | 2**z
        point += gap
        if shape % 2:
            ramp = stream.number(ramp.bit_length())
            rank += ramp * 2.0**unit
        if shape >= 2:
            knots += [(point - 1, rank)] if gap > 1 else []
            step = stream.number(step.bit_length())
            rank += step * 2.0**unit
        knots.append((point, rank))
    return knots, grid


def zeros_of(n):
    return (n & -n).bit_length() - 1 if n else 64


def learned(guess, length):
    return guess + (16 * length + 4 - guess) // 4


def read_cells(data, unit):
    """The knots, each with whether it is exact, and the grid."""
    stream = Bits(data)
    size, grid, zeros = stream.small(), stream.number(0), 0
    first = unfolded(stream.number(0))
    last, units_so_far, last_weight = first + stream.number(0), stream.number(0), stream.number(0)
    knots, mode, start, shift, finest = [(first, units_so_far, True)], 1, first + 1, 32, 0
    shift_guess, space_guess, weight_guesses, usuals = 0, 0, [0, 0], [1, 1]
    lower, after_point = first, True
    for _ in range(size):
        surprises = set()
        while (
            code := 3 - 3 * stream.bits(1) if mode == 2 else stream.rice(shift_guess // 16)
        ) == 3:
            turn = stream.bits(2)
            mode = (mode + turn + 1) % 3 if turn < 2 else mode
            surprises.add(turn)
        if mode == 2 and stream.bits(1):
            zeros = stream.bits(6)
        own, stride, is_point = 0, zeros, mode == 2
        if not is_point:
            code -= code > 3
            is_capped = mode == 0 and not after_point and zeros_of(start) <= shift
            own = stride = zeros_of(start) - code if is_capped else shift + unfolded(code)
            if mode == 0:
                growth = own - shift
                if grid == 0 and own <= 48 and start % 2**52 == 0:
                    growth += 1 if start > 0 else -1
                usuals[0] = min((usuals[0] << 8 + min(max(growth, -8), 8)) // 256, 2**46)
            shift, shift_guess = own, learned(shift_guess, (code // 2).bit_length())
        space = 0
        if mode != 0:
            space = stream.rice(max(space_guess // 16 - stride, 0))
            space_guess = learned(space_guess, space.bit_length() + stride)
        place = lower if is_point else start if after_point else start - 1 + 2**stride
        low = (place // 2**stride + space) * 2**stride
        if is_point and lower < low - 1 < knots[-1][0]:
            knots.pop()
        lower, after_point = max(low - 1, knots[-1][0]), own == 0
        start, usual = low + 2**own, max(usuals[is_point], 1)
        code = stream.rice(weight_guesses[is_point] // 16)
        weight = usual - unfolded(code)
        usuals[is_point] = (usual + weight) // 2
        weight_guesses[is_point] = learned(weight_guesses[is_point], code.bit_length())
        for turn, edge, point in ((2, low, lower), (3, start, min(start, last) - 1)):
            is_exact = (zeros_of(edge) >= finest) != (turn in surprises)
            if turn in surprises:
                finest = zeros_of(edge) + (not is_exact)
            units_so_far += weight * (turn == 3)
            knots += [(point, units_so_far, is_exact)] * (point > knots[-1][0])
    knots += [(last - 1, units_so_far, True)] * (last - 1 > knots[-1][0])
    knots += [(last, units_so_far + last_weight, True)] * (last > first)
    return [(point, units * unit, is_exact) for point, units, is_exact in knots], grid


def power_edge(n):
    if n < 0:
        return -power_edge(-n) - 1
    return n // 1024 - 1 << 52 | int((2 ** (n % 1024 / 1024) - 1) * 2**52)


def power_edge_below(point):
    numbers = range(1024, 2**21 + 1) if point >= 0 else range(-(2**21) - 1, -1023)
    return numbers[bisect.bisect_right(numbers, point, key=power_edge) - 1]


def read_band(data, count):
    """The knots, each with its rank, its lower weight and its upper weight."""
    stream, point, knots = Bits(data), -0x7FF0000000000000 - 2, []
    size, all_units, scale = stream.small(), stream.number(0), stream.bits(5)
    shape, zeros, delta, rise, units, quanta, steps = 0, 0, 0, 0, 0, [0] * 3, [0] * 3
    for _ in range(size):
        shape = stream.bits(5) if stream.bits(1) else shape
        if shape & 8:
            point = power_edge((power_edge_below(point) >> scale) + stream.number(1) << scale)
        else:
            zeros += stream.signed()
            delta = stream.number(delta.bit_length())
            point = ((point >> zeros) + delta << zeros) - shape // 16
        if shape & 4:
            rise = stream.number(rise.bit_length())
            units += rise
            quanta = [int(units / all_units * 2**26)] * 3
            knots.append([point, *[units / all_units * count] * 3])
        else:
            steps = [stream.number(step.bit_length()) for step in steps]
            quanta = [a + b for a, b in zip(quanta, steps, strict=True)]
            knots.append([point, *(quanta[i] / 2**26 * count for i in (1, 0, 2))])
    for later, knot in itertools.pairwise(reversed(knots)):
        knot[3] = min(knot[3], later[3])
    for before, knot in itertools.pairwise(knots):
        knot[2] = min(max(knot[2], before[2]), knot[3])
        knot[1] = min(max(knot[1], before[1], knot[2]), knot[3])
    return knots


def read_levels(data, k):
    stream = Bits(data)
    top = stream.signed()
    items = [(stream.word("<q"), stream.word("<d"))] if stream.bits(1) else []
    capacity, height = float(k), top
    while capacity > 2:
        items += [(stream.word("<q"), 2.0**height) for _ in range(stream.small())]
        capacity, height = capacity * 2 / 3, height - 1
    return items


def double(key):
    return math.copysign(
        struct.unpack("<d", struct.pack("<q", min(abs(key), 0x7FEFFFFFFFFFFFFF)))[0], key
    )


@functools.cache
def read_body(blob):
    """The curve's knots, its grid, and the KLL items."""
    magic, version, kind, _, _, k, _, layout, c = struct.unpack_from("<4sBBBbHBBI", blob)
    assert (magic, zlib.crc32(blob[:-4])) == (b"LCSK", int.from_bytes(blob[-4:], "little"))
    assert version in (1, 2, 3)
    start = 108 if layout == 132 else 96 if layout >= 128 else 60
    curve, levels = blob[start : start + c], blob[start + c : -4]
    if layout == 132:
        knots, grid = read_cells(curve, *struct.unpack_from("<d", blob, 96))
    elif layout % 16 == 5:
        knots, grid = read_band(curve, *struct.unpack_from("<d", blob, 28)), 0
    elif layout % 128 == 1:
        knots, grid = read_packed(curve)
    else:
        knots, grid = list(struct.iter_unpack("<qd", curve)), int(kind < 8)
    return knots, grid, read_levels(levels, k) if levels else []


def point_of(blob, key, grid):
    if grid and blob[5] >= 8:
        millionths = round(double(key) * 1e6)
        key = millionths - (millionths / 1e6 > double(key))
    return key // grid if grid else key


def rank(blob, key):
    """The fraction of the weight at or below a key."""
    count, low, high = struct.unpack_from("<dqq", blob, 28)
    if not low <= key < high:
        return float(key >= high)
    (knots, grid, items), layout = read_body(blob), blob[11] % 128
    weight, point = sum(w for item, w in items if item <= key), point_of(blob, key, grid)
    before = [knot for knot in knots if knot[0] <= point]
    if before:
        (a, below, *_), (b, above, *_) = before[-1], knots[min(len(before), len(knots) - 1)]
        place = int if grid else double
        weight += below
        if a < point < b and layout != 2:
            weight += (above - below) * ((place(point) - place(a)) / (place(b) - place(a)))
    return min(weight / count, 1)


def moments(blob):
    """The mean and the sample's standard deviation, from the extension of finite numbers."""
    kind, precision, scale = struct.unpack_from("<BBb", blob, 5)
    (count,) = struct.unpack_from("<d", blob, 28)
    centre, offset, spread = struct.unpack_from("<qdd", blob, 60) if blob[11] >= 128 else (0, 0, -1)
    if spread < 0:
        return None, None
    value = double(centre) if kind >= 8 else centre + 2**63 * ((kind, precision) == (2, 64))
    unit = 10**scale if kind == 3 else 1
    if blob[11] % 16 == 5:
        return value + offset, None
    return (value + offset) / unit, spread / unit * math.sqrt(count / (count - 1))


def margin(blob, rank):
    """How far a rank that the sketch gave can be off."""
    measured, sigma = struct.unpack_from("<ff", blob, 52)
    if sigma or blob[11] < 128:
        return min(measured + math.sqrt(2 * math.log(200)) * sigma, 1)
    floor, slope, root = struct.unpack_from("<fff", blob, 84)
    tail = min(rank, 1 - rank)
    return min(measured, floor + slope * tail, floor + root * math.sqrt(tail))


def rank_bounds(blob, key):
    """The margin on either side of the rank, narrowed by the nearest exact knots."""
    estimate, (knots, grid, items) = rank(blob, key), read_body(blob)
    reach = margin(blob, estimate)
    lower, upper = max(estimate - reach, 0), min(estimate + reach, 1)
    count, low, high, measured, sigma = struct.unpack_from("<dqqff", blob, 28)
    if blob[11] % 16 == 5 and low <= key < high:
        below = max(weight for at, _, weight, _ in knots if at <= key) / count
        above = min(weight for at, _, _, weight in knots if at >= key) / count
        random_error = math.sqrt(2 * math.log(200)) * sigma
        return max(below - random_error, 0), min(above + random_error, 1)
    if blob[11] % 16 == 5:
        return estimate, estimate
    slack = struct.unpack_from("<f", blob, 104)[0] if blob[11] == 132 else measured
    if sigma or items or slack >= measured:
        return lower, upper
    point, exact = point_of(blob, key, grid), [knot for knot in knots if knot[2]]
    if not low <= key < high:
        return estimate, estimate
    if not knots[0][0] <= point < knots[-1][0]:
        return lower, upper
    below = max(weight for at, weight, _ in exact if at <= point) / count
    above = min(weight for at, weight, _ in exact if at >= point) / count
    return max(lower, below - slack), min(upper, above + slack)
