"""The seeded random stream. It is R's default one, so that an R user can repeat any draw."""

import secrets
from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Floats, Ints
from calmatch._base.errors import CalmatchError
from calmatch._base.frozen import Holder, record_of
from calmatch._base.options import as_count

LARGEST_R_SEED = 2**31 - 1
# R scales 32 random bits by this, and never returns 0.
_UNIT = 2.3283064365386963e-10
_INSTEAD_OF_ZERO = 0.5 * 2.328306437080797e-10
# Draws are made this many at a time, to spread the cost of a NumPy call.
_BUFFER = 1 << 14
# R's way of breaking ties costs about rows^2 draws. Past this size, a seed that we draw
# ourselves lies outside R's range, which frees the stream to choose directly.
_MOST_ROWS_FOR_A_DRAWN_R_SEED = 50_000


class Draws:
    """A stream's uniform numbers. They can be looked at first, and spent afterwards."""

    def __init__(self, seed: int) -> None:
        self._bits = np.random.MT19937(abs(seed))
        if seed <= LARGEST_R_SEED:
            state, words = seed, []
            for _ in range(51 + 624):
                state = (69069 * state + 1) % 2**32
                words.append(state)
            key = np.array(words[51:], dtype=np.uint32)
            self._bits.state = {"bit_generator": "MT19937", "state": {"key": key, "pos": 624}}
        self._buffer, self._at, self.fresh = np.empty(0), 0, True

    def peek(self, count: int) -> Floats:
        """Return the next numbers, without spending them."""
        if self._at + count > len(self._buffer):
            more = self._bits.random_raw(max(count, _BUFFER)).view(np.int64) * _UNIT
            np.maximum(more, _INSTEAD_OF_ZERO, out=more)
            self._buffer, self._at, self.fresh = np.r_[self._buffer[self._at :], more], 0, False
        return self._buffer[self._at : self._at + count]

    def spend(self, count: int) -> None:
        """Move past some numbers that have been looked at."""
        self._at += count

    def uniform(self) -> float:
        """Spend and return one number."""
        if self._at == len(self._buffer):
            self.peek(1)
        self._at += 1
        return self._buffer.item(self._at - 1)


class RGenerator(Holder[Draws]):
    """The random stream that R has after ``set.seed(seed)``.

    Pass one as ``seed=`` to several calls, and each continues where the last stopped, as calls
    in an R script do.

    Parameters
    ----------
    seed : int
        Seeds that R accepts (up to 2**31 - 1 in size) give R's draws. Larger ones give a stream
        of calmatch's own, which breaks ties in one draw instead of R's many.
    """

    def __init__(self, seed: int) -> None:
        self.seed = as_count("seed", seed, -LARGEST_R_SEED)
        super().__init__(Draws(self.seed))

    def __repr__(self) -> str:
        return f"RGenerator({self.seed})"

    def runif(self, n: int = 1) -> Floats:
        """Draw as R's ``runif(n)`` does.

        Parameters
        ----------
        n : int
            How many numbers.

        Returns
        -------
        numpy.ndarray
        """
        values = self._record.peek(as_count("n", n, 0)).copy()
        self._record.spend(len(values))
        return values


Seed = int | RGenerator | np.random.Generator | None


class Stream(NamedTuple):
    """A generator, and the seed that repeats it if there is one."""

    generator: RGenerator
    seed: int | None

    def whole_seed(self) -> int:
        """Return a seed for other generators. A part-used stream has none, and draws one."""
        return int(self.generator.runif()[0] * 2**31) if self.seed is None else self.seed


def as_generator(seed: Seed, rows: int = 0) -> Stream:
    """Return the stream for a `seed` argument."""
    if isinstance(seed, RGenerator):
        return Stream(seed, seed.seed if record_of(seed).fresh else None)
    if seed is None or isinstance(seed, np.random.Generator):
        drawn = secrets.randbelow(LARGEST_R_SEED) if seed is None else seed.integers(LARGEST_R_SEED)
        seed = int(drawn) + (2**31 if rows > _MOST_ROWS_FOR_A_DRAWN_R_SEED else 0)
    elif isinstance(seed, np.random.RandomState):
        raise CalmatchError("seed must be a whole number, an RGenerator or a NumPy Generator.")
    generator = RGenerator(seed)
    return Stream(generator, generator.seed)


def resample(generator: RGenerator, size: int) -> Ints:
    """Draw `size` positions below `size` with replacement, as R's sample() does."""
    bits, draws = (size - 1).bit_length(), record_of(generator)
    chunks = bits // 16 + 1
    batches, missing = [], size
    while missing:
        tries = int(1.1 * missing * 2**bits / size) + 16
        words = (draws.peek(tries * chunks) * 65536).astype(np.int64).reshape(tries, chunks)
        values = words[:, 0]
        for column in words.T[1:]:
            values = values * 65536 + column
        values = values & (2**bits - 1)
        accepted = np.flatnonzero(values < size)[:missing]
        missing -= len(accepted)
        draws.spend(chunks * (tries if missing else int(accepted[-1]) + 1))
        batches.append(values[accepted])
    return np.concatenate(batches)
