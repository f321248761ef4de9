/* The type `vec`: LANES numbers of the type `real`, in the vector extension of GCC and Clang.

   `real` is double unless SINGLE is set. The entries of u, v and the force have the type `stored`,
   which is double unless SINGLE_NODES is set. */
#include <math.h>
#include <stdint.h>

#ifndef __has_builtin
#define __has_builtin(name) 0
#endif

#define INLINE static inline __attribute__((always_inline, unused))
#define AT_LEAST_ONE(n) ((n) > 0 ? (n) : 1)
#ifdef KEEPS_LOOPS
#define UNROLL
#elif defined(__clang__)
#define UNROLL _Pragma("clang loop unroll(full)")
#else
#define UNROLL _Pragma("GCC unroll 64")
#endif
#define FOR(i, n) for (int i = 0; i < (n); i++)
#define EACH(i, n) UNROLL FOR(i, n)

#ifndef SINGLE
#define SINGLE 0
#endif
#ifndef SINGLE_NODES
#define SINGLE_NODES SINGLE
#endif
#if SINGLE
typedef float real;
typedef int32_t real_bits;
#else
typedef double real;
typedef int64_t real_bits;
#endif
#if SINGLE_NODES
typedef float stored;
#else
typedef double stored;
#endif

#if LANES == 1
typedef real vec;
#define LANE(v, l) (v)
#else
typedef real vec __attribute__((vector_size(sizeof(real) * LANES)));
typedef real_bits bits __attribute__((vector_size(sizeof(real) * LANES)));
#define LANE(v, l) (v)[l]
INLINE vec chosen(bits where, vec a, vec b) { return (vec)((where & (bits)a) | (~where & (bits)b)); }
#endif

INLINE vec splat(real x) { return x - (vec){0}; }

INLINE double lane_sum(vec x) {
  double sum = 0;
  FOR(l, LANES) sum += LANE(x, l);
  return sum;
}

/* A sum of products, which is double in either precision. */
#if SINGLE
typedef double Doubles __attribute__((vector_size(4 * LANES)));
typedef struct {
  Doubles halves[2];
} Total;

INLINE void add_product(Total *total, vec a, vec b) {
  typedef double wide __attribute__((vector_size(8 * LANES)));
  const union { wide whole; Doubles halves[2]; } x = {__builtin_convertvector(a, wide)}, y = {__builtin_convertvector(b, wide)};
  EACH(half, 2) total->halves[half] += x.halves[half] * y.halves[half];
}

INLINE double sum_of(const Total *total) {
  double sum = 0;
  FOR(half, 2) FOR(l, LANES / 2) sum += total->halves[half][l];
  return sum;
}
#else
typedef vec Total;
INLINE void add_product(Total *total, vec a, vec b) { *total += a * b; }
INLINE double sum_of(const Total *total) { return lane_sum(*total); }
#endif

#define LANEWISE(name, parameters, call)                                                          \
  static __attribute__((unused)) vec v_##name parameters {                                        \
    vec y = {0};                                                                                  \
    FOR(l, LANES) LANE(y, l) = call;                                                              \
    return y;                                                                                     \
  }

/* v_where(t, a, b) is a where t > 0, and any_positive(t) says whether that is so in any lane.
   The builtins spare the compiler <immintrin.h>, which takes longer to read than a kernel. */
#if LANES == 1
INLINE vec v_where(vec t, vec a, vec b) { return t > 0 ? a : b; }
#elif !SINGLE && LANES == 8 && defined(__AVX512F__) && !defined(__clang__)
INLINE vec v_where(vec t, vec a, vec b) {
  return __builtin_ia32_blendmpd_512_mask(b, a, __builtin_ia32_cmppd512_mask(t, splat(0), 30, -1, 4));
}
#else
INLINE vec v_where(vec t, vec a, vec b) { return chosen((bits)(t > splat(0)), a, b); }
#endif

INLINE int any_positive(vec t) {
#if SINGLE && LANES == 16 && defined(__AVX512F__)
  return __builtin_ia32_cmpps512_mask(t, splat(0), 30, -1, 4) != 0;
#elif SINGLE && LANES == 8 && defined(__AVX__)
  return __builtin_ia32_movmskps256((vec)(t > splat(0))) != 0;
#elif !SINGLE && LANES == 8 && defined(__AVX512F__)
  return __builtin_ia32_cmppd512_mask(t, splat(0), 30, -1, 4) != 0;
#elif !SINGLE && LANES == 4 && defined(__AVX__)
  return __builtin_ia32_movmskpd256((vec)(t > splat(0))) != 0;
#else
  int any = 0;
  EACH(l, LANES) any |= LANE(t, l) > 0;
  return any;
#endif
}

/* Truth is a positive value. NaN is false. */
INLINE vec both(vec a, vec b) { return v_where(a, b, splat(0)); }
INLINE vec unless(vec a, vec b) { return v_where(b, splat(0), a); }
INLINE vec either(vec a, vec b) { return v_where(a, a, b); }
INLINE vec negation(vec a) { return unless(splat(1), a); }

INLINE vec is_nan(vec x) { return negation(either(x, 1 - x)); }
INLINE int any_nan(vec x) { return any_positive(is_nan(x)); }

INLINE vec v_sqrt(vec x) {
#if !SINGLE && LANES == 8 && defined(__AVX512F__) && !defined(__clang__)
  return __builtin_ia32_sqrtpd512_mask(x, x, -1, 4);
#elif !SINGLE && LANES == 4 && defined(__AVX__) && !defined(__clang__)
  return __builtin_ia32_sqrtpd256(x);
#elif LANES > 1 && __has_builtin(__builtin_elementwise_sqrt)
  return __builtin_elementwise_sqrt(x);
#else
  EACH(l, LANES) LANE(x, l) = sqrt(LANE(x, l));
  return x;
#endif
}

/* Both give b if either is NaN. */
#if !SINGLE && LANES == 8 && defined(__AVX512F__) && !defined(__clang__)
INLINE vec v_max(vec a, vec b) { return __builtin_ia32_maxpd512_mask(a, b, a, -1, 4); }
INLINE vec v_min(vec a, vec b) { return __builtin_ia32_minpd512_mask(a, b, a, -1, 4); }
#elif !SINGLE && LANES == 4 && defined(__AVX__)
INLINE vec v_max(vec a, vec b) { return __builtin_ia32_maxpd256(a, b); }
INLINE vec v_min(vec a, vec b) { return __builtin_ia32_minpd256(a, b); }
#elif LANES == 1
INLINE vec v_max(vec a, vec b) { return a > b ? a : b; }
INLINE vec v_min(vec a, vec b) { return a < b ? a : b; }
#else
INLINE vec v_max(vec a, vec b) { return chosen((bits)(a > b), a, b); }
INLINE vec v_min(vec a, vec b) { return chosen((bits)(a < b), a, b); }
#endif

#if LANES == 1
INLINE vec v_fabs(vec x) { return fabs(x); }
#else
INLINE vec v_fabs(vec x) { return (vec)((bits)x & ~(bits)splat(-0.0)); }
#endif
INLINE vec v_reciprocal(vec x) { return 1 / x; }
INLINE vec v_whole(vec x) { return x; }
INLINE vec v_frozen(vec x) { return x; }

/* Ahead of a wave front the fields decay into denormal numbers, which many CPUs handle a
   hundred times slower. A kernel flushes them to zero and restores the mode on return. */
#if defined(__SSE2__)
INLINE uint64_t flush_denormals(void) {
  const unsigned mode = __builtin_ia32_stmxcsr();
  __builtin_ia32_ldmxcsr(mode | 0x8040);
  return mode;
}
INLINE void restore_denormals(uint64_t mode) { __builtin_ia32_ldmxcsr((unsigned)mode); }
#else
INLINE uint64_t flush_denormals(void) { return 0; }
INLINE void restore_denormals(uint64_t mode) { (void)mode; }
#endif
