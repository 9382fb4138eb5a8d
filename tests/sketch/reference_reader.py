"""A reader in plain Python that follows docs/format.md, and shares no code with the package."""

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


def rank(blob, key):
    """The fraction of the weight at or below a key."""
    magic, version, kind, _, _, k, _, layout, c, _, _, count, low, high = struct.unpack_from(
        "<4sBBBbHBBIIqdqq", blob
    )
    assert (magic, zlib.crc32(blob[:-4])) == (b"LCSK", int.from_bytes(blob[-4:], "little"))
    assert version in (1, 2)
    start, layout = 60 + 36 * (layout // 128), layout % 128
    if not low <= key < high:
        return float(key >= high)
    curve, levels, floats = blob[start : start + c], blob[start + c : -4], kind >= 8
    weight = sum(w for item, w in read_levels(levels, k) if item <= key) if levels else 0
    knots, grid = (
        read_packed(curve)
        if layout == 1
        else (list(struct.iter_unpack("<qd", curve)), int(not floats))
    )
    if grid and floats:
        millionths = round(double(key) * 1e6)
        key = millionths - (millionths / 1e6 > double(key))
    point = key // grid if grid else key
    before = [knot for knot in knots if knot[0] <= point]
    if before:
        (a, below), (b, above) = before[-1], knots[min(len(before), len(knots) - 1)]
        place = int if grid else double
        weight += below
        if a < point < b and layout != 2:
            weight += (above - below) * ((place(point) - place(a)) / (place(b) - place(a)))
    return min(weight / count, 1)


def moments(blob):
    """The mean and the sample's standard deviation, from the annex of finite numbers."""
    kind, precision, scale = struct.unpack_from("<BBb", blob, 5)
    (count,) = struct.unpack_from("<d", blob, 28)
    centre, offset, spread = struct.unpack_from("<qdd", blob, 60) if blob[11] >= 128 else (0, 0, -1)
    if spread < 0:
        return None, None
    value = double(centre) if kind >= 8 else centre + 2**63 * ((kind, precision) == (2, 64))
    unit = 10**scale if kind == 3 else 1
    return (value + offset) / unit, spread / unit * math.sqrt(count / (count - 1))


def margin(blob, rank):
    """How far a rank that the sketch gave can be off."""
    measured, sigma = struct.unpack_from("<ff", blob, 52)
    if sigma or blob[11] < 128:
        return min(measured + math.sqrt(2 * math.log(200)) * sigma, 1)
    floor, slope, root = struct.unpack_from("<fff", blob, 84)
    tail = min(rank, 1 - rank)
    return min(measured, floor + slope * tail, floor + root * math.sqrt(tail))
