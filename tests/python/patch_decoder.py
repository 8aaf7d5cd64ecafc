"""A second decoder of patches, which follows docs/codec.md and shares no code with the library."""

import itertools
import math
import struct
import zlib

import numpy as np

TYPES = "bool i1 u1 i2 u2 i4 u4 i8 u8 f2 f4 f8 c8 c16".split()
BODIES = ["constant", "lattice", "single", "double", "exact"]
BASES = ["plain", "wavelet", "pyramid", "cosine", "learnt"]
# The volume, the plane and the row of a neighbour, and its weights from the column before on.
NEIGHBOURS = [
    (0, 0, -1, [2, 4, 2, 1]),
    (0, 0, -2, [0, 2, 0, 0]),
    (0, -1, 0, [1, 3, 1, 0]),
    (0, -1, -1, [0, 1, 0, 0]),
    (0, -1, 1, [0, 1, 0, 0]),
    (0, -2, 0, [0, 1, 0, 0]),
    (-1, 0, 0, [0, 2, 1, 0]),
    (-1, 0, 1, [0, 1, 0, 0]),
]


class Bytes:
    def __init__(self, data):
        self.data = data

    def take(self, count):
        assert count <= len(self.data)
        taken, self.data = self.data[:count], self.data[count:]
        return taken

    def byte(self):
        return self.take(1)[0]

    def count(self):
        byte = self.byte()
        return byte if byte < 128 else byte - 128 + 128 * self.count()

    def block(self):
        return self.take(self.count())

    def double(self):
        return struct.unpack(">d", self.block().ljust(8, b"\0"))[0]


class Levels:
    def __init__(self, source):
        self.decisions = source.block()
        self.bits = int.from_bytes(source.block(), "little")
        self.code = self.word() << 32 | self.word()
        self.range = 2**64 - 1
        self.odds = {}
        self.last = {"row": False, "run": False}

    def word(self):
        word, self.decisions = self.decisions[:4], self.decisions[4:]
        return int.from_bytes(word.ljust(4, b"\0"), "big")

    def plain(self, count):
        value, self.bits = self.bits % 2**count, self.bits >> count
        return value

    def decide(self, key, start=(2**15, 0)):
        chance, seen = self.odds.get(key, start)
        share = (self.range >> 16) * chance
        rate = (seen + 1).bit_length()
        is_yes = self.code >= share
        if is_yes:
            self.code -= share
            self.range -= share
            chance -= (chance - 16) >> rate
        else:
            self.range = share
            chance += (65520 - chance) >> rate
        self.odds[key] = (chance, min(seen + 1, 127))
        if self.range < 2**32:
            self.code = self.code << 32 | self.word()
            self.range <<= 32
        return is_yes

    def is_busy(self, kind):
        self.last[kind] = self.decide((kind, self.last[kind]))
        return self.last[kind]

    def level(self, total):
        octave = max(total, 8).bit_length() - 1
        kind = total if total < 8 else 4 * (min(octave, 8) - 1) + (total >> (octave - 2)) % 4
        typical = kind if kind < 8 else (4 + kind % 4) * 2 ** (min((kind >> 2) + 1, 6) - 2)
        upper = 0
        while upper < 12 and self.decide((kind, upper), (32 * 2**16 // (33 + typical), 7)):
            upper += 1
        if upper == 12:
            bits = ""
            for _ in range(6):
                bits += str(int(self.decide(bits)))
            upper += 2 ** int(bits, 2) + self.plain(int(bits, 2)) - 1
        count = max(octave - 6, 0)
        size = upper * 2**count + self.plain(count)
        return -size if size and self.plain(1) else size


def levels(source, shape):
    coder = Levels(source)
    long = [1, 1, 1] + [length for length in shape if length > 1]
    volumes, (planes, rows, columns) = math.prod(long[:-3]), long[-3:]
    gain = 4 if rows == 1 else 2 if planes == 1 else 1
    out = np.zeros((volumes, planes, rows, columns), np.int64)
    sizes = np.zeros((volumes + 1, planes + 2, rows + 3, columns + 4), np.int64)
    for volume, plane, row in itertools.product(range(volumes), range(planes), range(rows)):
        near = [(sizes[volume + 1 + v, plane + 2 + p, row + 2 + r], w) for v, p, r, w in NEIGHBOURS]
        if not any(line.any() for line, _ in near) and not coder.is_busy("row"):
            continue
        around = sum(w * line[1 + k :][:columns] for line, weights in near for k, w in enumerate(weights))
        own = sizes[volume + 1, plane + 2, row + 2]
        for start in range(0, columns, 16):
            if not around[start : start + 16].any() and not own[start + 1] and not coder.is_busy("run"):
                continue
            for column in range(start, min(start + 16, columns)):
                level = coder.level(gain * int(around[column] + 4 * own[column + 1] + 2 * own[column]))
                out[volume, plane, row, column] = level
                own[column + 2] = min(abs(level), 2**24 - 1)
    return out.reshape(shape)


def differences(source, shape):
    axes = source.byte()
    numbers = levels(source, shape)
    for bit in range(4):
        numbers = numbers.cumsum(-1 - bit) if axes >> bit & 1 else numbers
    return numbers


def join(lines):
    """Along the first axis, in place."""
    real = lines.dtype.type
    smooth = (len(lines) + 1) // 2
    own = np.empty_like(lines)
    own[::2] = lines[:smooth] * real(1 / 1.149604398860241)
    own[1::2] = lines[smooth:] * real(1.149604398860241)
    for turn, weight in enumerate(
        [-0.443506852043971, -0.882911075530934, 0.052980118572961, 1.586134342059924]
    ):
        mirrored = np.concatenate([own[1:2], own, own[-2:-1]])
        own[turn % 2 :: 2] += real(weight) * (mirrored[:-2] + mirrored[2:])[turn % 2 :: 2]
    lines[...] = own


def product(matrix, lines):
    out = np.zeros((len(matrix), *lines.shape[1:]), lines.dtype)
    for column, line in zip(matrix.astype(lines.dtype).T, lines, strict=False):
        out += np.multiply.outer(column, line)
    return out


def cosines(length, count):
    part = (2 * np.arange(length)[:, None] + 1) * np.arange(count) % (4 * length)
    half = np.minimum(part, 4 * length - part)
    angle = np.pi * np.minimum(half, 2 * length - half) / (2 * length)
    value = 1.0
    for term in range(12, 0, -1):
        value = 1 - value * (angle * angle) / (2 * term * (2 * term - 1))
    return np.sqrt(np.where(np.arange(count) == 0, 1, 2) / length) * np.where(half > length, -value, value)


def learnt(source, length, count):
    rows = levels(source, (count, source.count())).astype(float)
    for a in range(count):
        overlaps = (rows[a] * rows[a:]).cumsum(1)[:, -1]
        scale = 1 / math.sqrt(overlaps[0]) if overlaps[0] > 1e-6 else 0.0
        rows[a] *= scale
        rows[a + 1 :] -= rows[a] * (overlaps[1:, None] * scale)
    return product(cosines(length, rows.shape[1]), rows.T)


def halved_boxes(shape, axes):
    while split := [axis for axis in axes if shape[axis] >= 8]:
        yield shape, split
        shape = [(length + 1) // 2 if axis in split else length for axis, length in enumerate(shape)]


def undo_wavelets(numbers, axes):
    for box, split in reversed(list(halved_boxes(numbers.shape, axes))):
        for axis in reversed(split):
            join(np.moveaxis(numbers[tuple(map(slice, box))], axis, 0))


class Decoder:
    def __init__(self, data):
        assert data[:4] == b"itp\1" and zlib.crc32(data[:-4]) == int.from_bytes(data[-4:], "little")
        self.source = Bytes(data[4:-4])
        self.dtype = np.dtype(TYPES[self.source.byte()])
        self.real = np.zeros(1, self.dtype).real.dtype
        self.features = set()
        """The bodies, the bases and the other parts of the format that it has met."""

    def nearest(self, values, low, high):
        values = np.where(values > low, values, low)
        values = np.where(values < high, values, high)
        if self.real.kind != "f":
            return np.rint(values) + 0.0
        narrow = values if self.real.itemsize == 8 else values.astype("f4").astype(self.real)
        return narrow.astype(float) + 0.0

    def spectral(self, shape, real):
        source = self.source
        low, high, offset, step = (source.double() for _ in range(4))
        bias = struct.unpack("b", source.take(1))[0]
        core, bases, matrices = [], [], {}
        for axis, length in enumerate(shape):
            core.append(source.count() + 1)
            bases.append(BASES[source.byte()])
            if bases[-1] in ("cosine", "learnt"):
                is_cosine = bases[-1] == "cosine"
                matrices[axis] = cosines(length, core[-1]) if is_cosine else learnt(source, length, core[-1])
        self.features.update(bases)
        own = levels(source, core).astype(real)
        numbers = np.zeros(shape, real)
        numbers[tuple(map(slice, core))] = np.sign(own) * (abs(own) + real(bias / 256))
        undo_wavelets(numbers, [axis for axis, basis in enumerate(bases) if basis == "pyramid"])
        for axis in reversed(range(len(shape))):
            if bases[axis] == "wavelet":
                undo_wavelets(numbers, [axis])
            elif axis in matrices:
                numbers = np.moveaxis(product(matrices[axis], np.moveaxis(numbers, axis, 0)), 0, axis)
        values = self.nearest(offset + step * numbers.astype(float), low, high).ravel()
        if count := source.count():
            self.features.add("corrections")
            unit, gaps, sizes = source.double(), levels(source, [count]), levels(source, [count])
            places = abs(gaps).cumsum() - 1
            values[places] = self.nearest(values[places] + (sizes + 1) * np.sign(gaps) * unit, low, high)
        return values.reshape(shape)

    def exact(self, shape):
        size = self.real.itemsize if self.real.kind == "f" else 8
        key = (differences(self.source, shape) + 2**31).astype("u8")
        if size == 8:
            key = key << np.uint64(32) | (differences(self.source, shape) + 2**31).astype("u8")
        top = np.uint64(1 << (8 * size - 1))
        return np.where(key & top, key ^ top, ~key).astype(f"u{size}").view(f"f{size}").astype(float)

    def plane(self, before):
        source = self.source
        shape = [length for length in before.shape if length > 1] or [1]
        palette, marks = [], np.zeros(shape, int)
        if count := source.count():
            self.features.add("marks")
            palette = [source.double() for _ in range(count - 1)]
            marks = differences(source, shape)
        body = BODIES[source.byte()]
        self.features.add(body)
        if body == "constant":
            values = np.full(shape, source.double())
        elif body == "lattice":
            low, high, unit = (source.double() for _ in range(3))
            values = self.nearest(low + unit * differences(source, shape), low, high)
        elif body == "exact":
            values = self.exact(shape)
        else:
            values = self.spectral(shape, np.float32 if body == "single" else np.float64)
        values = np.where(marks > 0, np.array([0.0, *palette])[marks.clip(0)], values)
        return np.where(marks < 0, before.reshape(shape), values).reshape(before.shape)

    def decode(self):
        source = self.source
        flags = source.byte()
        self.features.update(name for bit, name in [(1, "halved"), (2, "padded")] if flags & bit)
        chunk = [source.count() for _ in range(source.count())]
        background = [0.0] * (2 if flags & 1 or self.dtype.kind == "c" else 1)
        shape = chunk
        if flags & 2:
            shape = [source.count() + 1 for _ in chunk]
            background = [source.double() for _ in background]
        self.max_error, self.error_norm = source.double(), source.double()
        if flags & 4 and source.count() < math.prod(shape):
            self.digest = [source.double() for _ in range(4)] + [source.count(), source.count()]
        planes = [np.full(chunk, value) for value in background]
        for layer in itertools.count():
            if not source.data:
                break
            self.features.update(["layers"] * layer)
            starts_and_lengths = [(source.count(), source.count() + 1) for _ in chunk]
            box = (*(slice(start, start + length) for start, length in starts_and_lengths), ...)
            for plane in planes:
                plane[box] = self.plane(plane[box])
        if flags & 1:
            return (planes[0].astype("i8") << 32 | planes[1].astype("i8")).astype(self.dtype)
        if self.dtype.kind == "c":
            return np.stack(planes, -1).view("c16")[..., 0].astype(self.dtype)
        return planes[0].astype(self.dtype)
