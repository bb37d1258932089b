"""The generator, the logarithm, the exponential and the sine on vectors. The C library has only scalar ones."""

import math
from typing import Any

from hpcdelay.engine.compiled.vectors import floor, fma, greater, inlined, lesser, reinterpret, select, spread

_ONE = 0x3FF0000000000000
_SQRT_HALF = 0x3FE6A09E667F3BCD
_MANTISSA = 2**52 - 1
_EXPONENT = 0x7FF0000000000000
_TWO_TO_52 = 0x4330000000000000
_ROUNDER = 1.5 * 2**52  # adding it leaves a number's nearest integer in the low bits
_LN2 = math.log(2)
_LN2_HEAD = math.floor(_LN2 * 2**32) / 2**32  # short enough that its multiples are exact
_LN2_TAIL = 1.9082149292705877e-10
_HALF_PI_TAIL = 6.123233995736766e-17


@inlined
def xoshiro(a: Any, b: Any, c: Any, d: Any) -> Any:
    """One round of Blackman and Vigna's xoshiro256+: the output, then the new state.

    It is their generator for floating point. Its lowest three bits are weak, and `uniform` drops twelve.
    """
    output = a + d
    c = c ^ a
    d = d ^ b
    return output, a ^ d, b ^ c, c ^ (b << 17), (d << 45) | (d >> 19)


@inlined
def uniform(words: Any) -> Any:
    """The top 52 bits as the midpoint of one of 2^52 equal parts of (0, 1), so never 0 or 1."""
    return reinterpret((words >> 12) | _ONE) - (1 - 2.0**-53)


@inlined
def reduce_for_log(x: Any) -> Any:
    """s and n, such that -ln x = 2 atanh(s) + n ln 2 and s is small. x must be normal and positive."""
    shifted = reinterpret(x) + (_ONE - _SQRT_HALF)
    mantissa = reinterpret((shifted & _MANTISSA) + _SQRT_HALF)
    return (1.0 - mantissa) / (1.0 + mantissa), (2.0**52 + 1023) - reinterpret((shifted >> 52) | _TWO_TO_52)


@inlined
def log_series(s: Any, halvings: Any) -> Any:
    """(2 atanh(s) / s - 2) / s^2 is a Chebyshev fit in s^2, with a relative error of 7e-16 in the logarithm."""
    z = s * s
    w = z * z
    even = fma(w, fma(w, 0.18140193802865992, 0.2857142413832416), 0.6666666666666208)
    odd = fma(w, fma(w, 0.16621817152858928, 0.22222862280108716), 0.40000000011206505)
    return fma(s, fma(z, fma(z, odd, even), 2.0), halvings * _LN2)


@inlined
def minus_log(x: Any) -> Any:
    s, halvings = reduce_for_log(x)
    return log_series(s, halvings)


@inlined
def ln(x: Any) -> Any:
    tiny = x < 2.0**-1000
    ordinary = select(tiny, -100 * _LN2, 0.0) - minus_log(select(tiny, x * 2.0**100, x))
    return select((x > 0.0) & (x < math.inf), ordinary, select(x == 0.0, -math.inf, select(x > 0.0, x, math.nan)))


@inlined
def _two_to(whole: Any) -> Any:
    return reinterpret((reinterpret(whole + _ROUNDER) + 1023) << 52)


@inlined
def exp(x: Any) -> Any:
    """2^n times the Taylor series of exp(r), with |r| at most ln(2) / 2."""
    bounded = lesser(spread(710.0), greater(spread(-746.0), x))  # in this order a NaN survives
    n = (bounded * (1 / _LN2) + _ROUNDER) - _ROUNDER
    r = (bounded - n * _LN2_HEAD) - n * _LN2_TAIL
    q = r * r
    even = 1 / 2 + q * (1 / 24 + q * (1 / 720 + q * (1 / 40320 + q * (1 / 3628800 + q * (1 / 479001600)))))
    odd = 1 / 6 + q * (1 / 120 + q * (1 / 5040 + q * (1 / 362880 + q * (1 / 39916800 + q * (1 / 6227020800)))))
    half = (n * 0.5 + _ROUNDER) - _ROUNDER  # two factors, since 2^n alone may be out of range
    return (1.0 + (r + q * (even + r * odd))) * _two_to(half) * _two_to(n - half)


@inlined
def _sine_of_quarters(x: Any, added: float) -> Any:
    """sin(x + `added` quarter turns), from the Taylor series of sin(r) and cos(r) with |r| at most pi / 4."""
    rounded = fma(x, 2 / math.pi, _ROUNDER)
    n, quarters = rounded - _ROUNDER, reinterpret(rounded + added)
    r = fma(n, -_HALF_PI_TAIL, fma(n, -math.pi / 2, x))
    z = r * r
    w = z * z
    odd = fma(w, fma(z, -1 / 1307674368000, 1 / 6227020800), fma(z, -1 / 39916800, 1 / 362880))
    even = fma(w, fma(w, 1 / 20922789888000, fma(z, -1 / 87178291200, 1 / 479001600)), fma(z, -1 / 3628800, 1 / 40320))
    sine = fma(r * z, fma(z, fma(w, odd, fma(z, -1 / 5040, 1 / 120)), -1 / 6), r)
    cosine = fma(z, fma(z, fma(w, even, fma(z, -1 / 720, 1 / 24)), -1 / 2), 1.0)
    is_odd = reinterpret((quarters << 63) | _ONE) < 0.0
    return reinterpret(reinterpret(select(is_odd, cosine, sine)) ^ ((quarters >> 1) << 63))


@inlined
def sine(x: Any) -> Any:
    return _sine_of_quarters(x, 0.0)


@inlined
def cosine(x: Any) -> Any:
    return _sine_of_quarters(x, 1.0)


@inlined
def quick_sine(x: Any) -> Any:
    """One series over half a turn. Unlike `sine` it may waver in its last bit at a crest, which no rate minds."""
    rounded = fma(x, 1 / math.pi, _ROUNDER)
    n = rounded - _ROUNDER
    r = fma(n, -2 * _HALF_PI_TAIL, fma(n, -math.pi, x))
    z = r * r
    w = z * z
    low = fma(w, fma(z, 1 / 362880, -1 / 5040), fma(z, 1 / 120, -1 / 6))
    high = fma(w, fma(z, 1 / 355687428096000, -1 / 1307674368000), fma(z, 1 / 6227020800, -1 / 39916800))
    highest = fma(z, 1 / 51090942171709440000.0, -1 / 121645100408832000)
    series = fma(r * z, fma(w * w, fma(w * w, highest, high), low), r)
    return lesser(spread(1.0), greater(spread(-1.0), reinterpret(reinterpret(series) ^ (reinterpret(rounded) << 63))))


@inlined
def next_up(x: Any) -> Any:
    """The next floating-point number after one that is finite and not negative."""
    return reinterpret(reinterpret(x + 0.0) + 1)


@inlined
def next_down(x: Any) -> Any:
    """The floating-point number before a positive one."""
    return reinterpret(reinterpret(x) + -1)


@inlined
def tick(time: Any) -> Any:
    """A time rounded down to 40 bits, and to a multiple of 2^-50."""
    cell = reinterpret(reinterpret(greater(time, spread(2.0**-10))) & _EXPONENT) * 2.0**-40
    return floor(time / cell) * cell
