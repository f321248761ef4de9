/* exp, log, sin and their relatives in all lanes at once, to a few units in the last place.
   It follows simd.h. Denormal numbers count as zero, as they do in a kernel. */
typedef uint64_t pattern __attribute__((vector_size(8 * LANES)));

INLINE pattern pattern_of(vec x) {
  pattern y;
  __builtin_memcpy(&y, &x, sizeof y);
  return y;
}

INLINE vec with_pattern(pattern y) {
  vec x;
  __builtin_memcpy(&x, &y, sizeof x);
  return x;
}

/* The first has so few digits that its product with an exponent is exact. */
static const double LOG_2_HEAD = 0x1.62e42feep-1, LOG_2_TAIL = 0x1.a39ef35793c76p-33;

/* exp(x) = scale (1 + rest ratio), where scale is a power of two and ratio is exprel(rest). */
typedef struct {
  vec scale, rest, ratio;
} Exponential;

INLINE Exponential exponential(vec x) {
  const double rounder = 0x1.8p52 + 1023; /* leaves the biased exponent in the last bits */
  x = v_min(splat(709.9), v_max(splat(-709), x)); /* These give a scale of infinity and of zero. */
  const vec rounded = x * M_LOG2E + rounder, n = rounded - rounder;
  const vec r = x - n * LOG_2_HEAD - n * LOG_2_TAIL, r2 = r * r, r4 = r2 * r2;
  /* Taylor's series, in Estrin's order, which has a short chain of dependent operations. */
  const vec low = (1. / 2 + r * (1. / 6)) + r2 * (1. / 24 + r * (1. / 120));
  const vec middle = (1. / 720 + r * (1. / 5040)) + r2 * (1. / 40320 + r * (1. / 362880));
  const vec high = (1. / 3628800 + r * (1. / 39916800)) + r2 * (1. / 479001600 + r * (1. / 6227020800));
  return (Exponential){with_pattern(pattern_of(rounded) << 52), r, 1 + r * (low + r4 * (middle + r4 * high))};
}

#if LANES == 8 && defined(__AVX512F__) && !defined(__clang__)
/* Two registers hold the powers 2^(j / 16), which leave a short series. */
INLINE vec v_exp(vec x) {
  const vec low = {exp2(0. / 16), exp2(1. / 16), exp2(2. / 16), exp2(3. / 16),
                   exp2(4. / 16), exp2(5. / 16), exp2(6. / 16), exp2(7. / 16)};
  const vec high = {exp2(8. / 16), exp2(9. / 16), exp2(10. / 16), exp2(11. / 16),
                    exp2(12. / 16), exp2(13. / 16), exp2(14. / 16), exp2(15. / 16)};
  const double rounder = 0x1.8p48; /* leaves sixteenths in the last bits */
  x = v_min(splat(710), v_max(splat(-750), x));
  const vec rounded = x * M_LOG2E + rounder, n = rounded - rounder;
  const vec r = x - n * LOG_2_HEAD - n * LOG_2_TAIL, r2 = r * r;
  const vec tail = (1. / 2 + r * (1. / 6)) + r2 * ((1. / 24 + r * (1. / 120)) + r2 * (1. / 720 + r * (1. / 5040)));
  const vec power = __builtin_shuffle(low, high, pattern_of(rounded));
  return __builtin_ia32_scalefpd512_mask(power + power * (r + r2 * tail), n, x, -1, 4);
}
#else
INLINE vec v_exp(vec x) {
  const Exponential e = exponential(x);
  return e.scale * (1 + e.rest * e.ratio);
}
#endif

INLINE vec v_expm1(vec x) {
  const Exponential e = exponential(x);
  return v_where(e.scale - 1e300, e.scale * (1 + e.rest * e.ratio), e.scale - 1 + e.scale * (e.rest * e.ratio));
}

INLINE vec v_exprel(vec x) {
  const vec is_large = v_fabs(x) - 0.34, small = exponential(x).ratio;
  return any_positive(is_large) ? v_where(is_large, v_expm1(x) / x, small) : small;
}

INLINE vec v_cosh(vec x) {
  const vec grown = v_expm1(v_fabs(x)) + 1;
  return 0.5 * (grown + 1 / grown);
}

INLINE vec v_sinh(vec x) {
  const vec growth = v_expm1(v_fabs(x)), size = 0.5 * growth * (1 + 1 / (growth + 1));
  return v_where(x, size, -size);
}

INLINE vec v_tanh(vec x) {
  const vec decay = v_expm1(-2 * v_fabs(x)), size = -decay / (decay + 2);
  return v_where(x, size, -size);
}

/* Positive where x is positive and finite. */
INLINE vec is_ordinary(vec x) { return v_where(x - 0x1p-1022, 0x1p1023 - x, splat(0)); }
INLINE int all_positive(vec t) { return !any_positive(negation(t)); }

/* With x = m 2^n and m near 1, log m = 2 atanh s for s = (m - 1) / (m + 1). */
INLINE vec ordinary_log(vec x) {
  const pattern biased = (pattern_of(x) + (pattern_of(splat(1)) - pattern_of(splat(M_SQRT1_2)))) >> 52;
  const vec m = with_pattern(pattern_of(x) - (biased << 52) + pattern_of(splat(1)));
  const vec n = with_pattern(biased | pattern_of(splat(0x1p52))) - (0x1p52 + 1023);
  const vec s = (m - 1) / (m + 1), q = s * s, q2 = q * q, q4 = q2 * q2;
  /* Chebyshev's interpolant of (2 atanh s - 2 s) / s^3 in q. */
  const vec low = (0.666666666666667 + q * 0.39999999999899444) + q2 * (0.2857142862600327 + q * 0.22222211130259878);
  const vec high = (0.18182889455674947 + q * 0.15331710618210773) + q2 * 0.14616585424888623;
  return (n * M_LN2 + 2 * s) + s * q * (low + q4 * high);
}

LANEWISE(any_log, (vec a), log(LANE(a, l)))
LANEWISE(any_pow, (vec a, vec b), pow(LANE(a, l), LANE(b, l)))

INLINE vec v_log(vec x) {
  const vec y = ordinary_log(x);
  return __builtin_expect(all_positive(is_ordinary(x)), 1) ? y : v_where(is_ordinary(x), y, v_any_log(x));
}

/* Rounding 1 + x changes the logarithm and the divisor alike. */
INLINE vec v_logrel(vec x) {
  const vec sum = 1 + x;
  return v_where(v_fabs(sum - 1), v_log(sum) / (sum - 1), sum);
}

static __attribute__((unused)) vec v_pow(vec x, vec exponent) {
  const vec y = v_exp(exponent * ordinary_log(x));
  return all_positive(is_ordinary(x)) ? y : v_where(is_ordinary(x), y, v_any_pow(x, exponent));
}

LANEWISE(erf, (vec a), erf(LANE(a, l)))
LANEWISE(any_sin, (vec a), sin(LANE(a, l)))
LANEWISE(any_cos, (vec a), cos(LANE(a, l)))
LANEWISE(any_atan2, (vec a, vec b), atan2(LANE(a, l), LANE(b, l)))

/* sin(x + shift pi), for a shift of 0 or 1/2 and |x| under 1e5. Pi has three parts, of which the
   first two give exact products. The polynomials here are Chebyshev's interpolants. */
INLINE vec shifted_sine(vec x, double shift) {
  const vec rounded = (x * M_1_PI + shift) + 0x1.8p52, n = (rounded - 0x1.8p52) - shift;
  const vec r = x - n * 0x1.921fb544p+1 - n * 0x1.0b4611ap-33 - n * 0x1.898cc51701b84p-63, q = r * r, q2 = q * q;
  const vec low = (-0.16666666666666666 + q * 0.008333333333333316) + q2 * (-1.9841269841254955e-4 + q * 2.755731921915843e-6);
  const vec high = (-2.5052107616384595e-8 + q * 1.6058977272815506e-10) + q2 * (-7.643969031052769e-13 + q * 2.731428986122616e-15);
  const vec sine = v_max(splat(-1), v_min(splat(1), r + r * q * (low + q2 * q2 * high)));
  return with_pattern(pattern_of(sine) ^ (pattern_of(rounded) << 63));
}

static __attribute__((unused)) vec v_sin(vec x) { return any_positive(v_fabs(x) - 1e5) ? v_any_sin(x) : shifted_sine(x, 0); }
static __attribute__((unused)) vec v_cos(vec x) { return any_positive(v_fabs(x) - 1e5) ? v_any_cos(x) : shifted_sine(x, 0.5); }
INLINE vec v_tan(vec x) { return v_sin(x) / v_cos(x); }

/* By symmetry, from the angle to the nearest axis or diagonal, whose tangent is t. */
static __attribute__((unused)) vec v_atan2(vec y, vec x) {
  const vec across = v_fabs(x), up = v_fabs(y), less = v_min(across, up), more = v_max(across, up);
  if (!all_positive(is_ordinary(across + up))) return v_any_atan2(y, x);
  const vec is_diagonal = less - (M_SQRT2 - 1) * more;
  const vec t = v_where(is_diagonal, less - more, less) / v_where(is_diagonal, less + more, more);
  const vec q = t * t, q2 = q * q, q4 = q2 * q2;
  const vec low = (-0.3333333333333333 + q * 0.19999999999995513) + q2 * (-0.1428571428466482 + q * 0.11111111015117626);
  const vec middle = (-0.09090904572487347 + q * 0.07692183059894114) + q2 * (-0.06664509603255386 + q * 0.05858132894427922);
  const vec high = (-0.05085365922344248 + q * 0.03922923713835943) + q2 * -0.01917392228554793;
  vec angle = v_where(is_diagonal, splat(M_PI_4), splat(0)) + (t + t * q * (low + q4 * (middle + q4 * high)));
  angle = v_where(up - across, M_PI_2 - angle, angle);
  angle = v_where(-x, M_PI - angle, angle);
  return with_pattern(pattern_of(angle) | (pattern_of(y) >> 63 << 63));
}

INLINE vec v_atan(vec x) { return v_atan2(x, splat(1)); }
INLINE vec v_asin(vec x) { return v_atan2(x, v_sqrt((1 - x) * (1 + x))); }
INLINE vec v_acos(vec x) { return v_atan2(v_sqrt((1 - x) * (1 + x)), x); }
