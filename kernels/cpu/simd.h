// Vectors as wide as the target being compiled, and the few operations that need intrinsics.
#pragma once

#include "core.h"

#if defined(__x86_64__)
#include <immintrin.h>
#endif

#define RRC_INLINE inline __attribute__((always_inline))
#define RRC_STEP __attribute__((noinline))  // so that a profile names the step
#if defined(RRC_SANITIZE)  // unrolled and instrumented, the kernels take minutes to compile
#define RRC_UNROLL
#else
#define RRC_UNROLL _Pragma("GCC unroll 32")
#endif

// Stops the compiler from repeating an unaligned load in every instruction that uses the value.
#if defined(__x86_64__)
#define RRC_KEEP_IN_REGISTER(vector) asm("" : "+v"(vector))
#else
#define RRC_KEEP_IN_REGISTER(vector)
#endif

// Makes it step one pointer through an unrolled loop, not keep an offset per step on the stack.
#define RRC_ONE_POINTER(pointer) asm("" : "+r"(pointer))

namespace rrc {
namespace {

#if defined(__AVX512F__)
constexpr int kLanes = 16;
#elif defined(__AVX2__)
constexpr int kLanes = 8;
#else
constexpr int kLanes = 4;
#endif

#if defined(__AVX512F__) || defined(__aarch64__)
constexpr bool kManyRegisters = true;
#else
constexpr bool kManyRegisters = false;
#endif

using Floats = float __attribute__((vector_size(4 * kLanes)));
using Ints = int32_t __attribute__((vector_size(4 * kLanes)));
using Quad = float __attribute__((vector_size(16)));
using Octet = float __attribute__((vector_size(32)));

constexpr int32_t kInfinityBits = 0x7f800000;

template <class T>
RRC_INLINE T min(T a, T b) {
    return a < b ? a : b;
}
template <class T>
RRC_INLINE T max(T a, T b) {
    return a > b ? a : b;
}

constexpr int ceil_div(int value, int step) { return (value + step - 1) / step; }
constexpr int round_up(int value, int step) { return ceil_div(value, step) * step; }

template <int N>
struct Constant {
    static constexpr int value = N;
};

// Calls visit(Constant<min(count, Most)>), so that its loops unroll.
template <int Most, class Visit>
RRC_INLINE void with_constant(int count, Visit visit) {
    if constexpr (Most > 1) {
        if (count < Most) return with_constant<Most - 1>(count, visit);
    }
    visit(Constant<Most>{});
}

// Calls visit(Constant<length>, first) for as few parts of about equal length as `Most` allows.
template <int Most, class Visit>
RRC_INLINE void for_each_part(int count, Visit visit) {
    for (int first = 0, parts = ceil_div(count, Most); parts; --parts) {
        const int length = parts == 1 ? count - first : (count - first) / parts;
        with_constant<Most>(length, [&](auto constant) { visit(constant, first); });
        first += length;
    }
}

template <class Vector = Floats>
RRC_INLINE Vector load(const void* source) {
    Vector value;
    __builtin_memcpy(&value, source, sizeof value);
    return value;
}

template <class Vector>
RRC_INLINE void store(void* target, Vector value) {
    __builtin_memcpy(target, &value, sizeof value);
}

RRC_INLINE Floats splat(float value) { return value - Floats{}; }
RRC_INLINE Ints splat(int32_t value) { return value - Ints{}; }
RRC_INLINE Floats abs(Floats x) { return Floats(Ints(x) & 0x7fffffff); }
RRC_INLINE Floats with_sign_of(Floats magnitude, Floats sign) {
    return Floats(Ints(magnitude) | (Ints(sign) & INT32_MIN));
}

RRC_INLINE Ints lane_numbers() {
    static constexpr int32_t numbers[] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    return load<Ints>(numbers);
}

RRC_INLINE Floats sqrt(Floats x) {
#if defined(__AVX512F__)
    return _mm512_sqrt_ps(x);
#elif defined(__AVX2__)
    return _mm256_sqrt_ps(x);
#else
    for (int lane = 0; lane < kLanes; ++lane) x[lane] = __builtin_sqrtf(x[lane]);
    return x;
#endif
}

RRC_INLINE Floats reciprocal(Floats x) {
#if defined(__AVX512F__)
    Floats rough = _mm512_rcp14_ps(x);
    return rough + rough * (1.0f - x * rough);
#else
    return 1.0f / x;
#endif
}

// One bit per lane, set where a < b.
RRC_INLINE uint32_t lanes_below(Ints a, Ints b) {
#if defined(__AVX512F__)
    return _mm512_cmplt_epi32_mask(__m512i(a), __m512i(b));
#elif defined(__AVX2__)
    return _mm256_movemask_ps(__m256(a < b));
#elif defined(__x86_64__)
    return _mm_movemask_ps(__m128(a < b));
#else
    Ints bits = (a < b) & Ints{1, 2, 4, 8};
    return bits[0] | bits[1] | bits[2] | bits[3];
#endif
}

// The same, for floats that are not negative.
RRC_INLINE uint32_t lanes_below(Floats a, Floats b) { return lanes_below(Ints(a), Ints(b)); }

// count + 1 where a < b.
RRC_INLINE Ints count_if_below(Ints count, Ints a, Ints b) {
#if defined(__AVX512F__)
    return Ints(_mm512_mask_sub_epi32(__m512i(count), lanes_below(a, b), __m512i(count),
                                      _mm512_set1_epi32(-1)));
#else
    return count - (a < b);
#endif
}

RRC_INLINE int32_t lane_sum(Ints x) {
#if defined(__AVX512F__)
    return _mm512_reduce_add_epi32(__m512i(x));
#elif defined(__AVX2__)
    __m128i sum =
        _mm_add_epi32(_mm256_castsi256_si128(__m256i(x)), _mm256_extracti128_si256(__m256i(x), 1));
    sum = _mm_add_epi32(sum, _mm_shuffle_epi32(sum, 0x4e));
    return _mm_cvtsi128_si32(_mm_add_epi32(sum, _mm_shuffle_epi32(sum, 0xb1)));
#else
    return x[0] + x[1] + x[2] + x[3];
#endif
}

RRC_INLINE int32_t lane_max(Ints x) {
    int32_t most = x[0];
    for (int lane = 1; lane < kLanes; ++lane) most = max(most, int32_t(x[lane]));
    return most;
}

// target += weight·source. The tail is masked where that can be done: rows are short.
RRC_INLINE void add_scaled(float* target, const float* source, float weight, int count) {
    int x = 0;
    for (; x + kLanes <= count; x += kLanes)
        store(target + x, load(target + x) + weight * load(source + x));
#if defined(__AVX512F__)
    const __mmask16 tail = (1 << (count - x)) - 1;
    _mm512_mask_storeu_ps(
        target + x, tail,
        _mm512_maskz_loadu_ps(tail, target + x) + weight * _mm512_maskz_loadu_ps(tail, source + x));
#else
    for (; x < count; ++x) target[x] += weight * source[x];
#endif
}

// Adds `count` rows of `Width` vectors, each times its factor. The step counts floats.
template <int Width>
RRC_INLINE void add_rows(const void* first, Index row_step, int count, const float* factors,
                         Floats (&sums)[Width]) {
    const float* row = static_cast<const float*>(first);
    for (int j = 0; j < count; ++j, row += row_step) {
        const Floats factor = splat(factors[j]);
        RRC_UNROLL
        for (int i = 0; i < Width; ++i) sums[i] += factor * load(row + i * kLanes);
    }
}

// e to the power of −x, for x ≥ −87, to about 2e-7. Beyond x = 87 it stays at 1e-38.
RRC_INLINE Floats exp_negative(Floats x) {
    x = min(x, splat(87.0f));
    Ints halvings = __builtin_convertvector(x * 1.44269504f + 128.5f, Ints) - 128;
    Floats whole = __builtin_convertvector(halvings, Floats);
    Floats rest = (whole * 0.693359375f - x) - whole * 2.12194440e-4f;
    Floats series = splat(1.0f / 720);
    constexpr float coefficients[] = {1.0f / 120, 1.0f / 24, 1.0f / 6, 0.5f, 1.0f, 1.0f};
    for (float coefficient : coefficients) series = series * rest + coefficient;
    return series * Floats((127 - halvings) << 23);
}

}  // namespace
}  // namespace rrc
