// Moves runs of eight pixels between an image and the lanes: lane i has its own place, offsets[i].
#pragma once

#include "simd.h"

namespace rrc {
namespace {

constexpr int kRun = 8;

// In each run of four lanes, these interleave the first two of a and b, or the last two.
#if defined(__AVX512F__)
RRC_INLINE Floats low_pairs(Floats a, Floats b) { return _mm512_unpacklo_ps(a, b); }
RRC_INLINE Floats high_pairs(Floats a, Floats b) { return _mm512_unpackhi_ps(a, b); }
#elif defined(__AVX2__)
RRC_INLINE Floats low_pairs(Floats a, Floats b) { return _mm256_unpacklo_ps(a, b); }
RRC_INLINE Floats high_pairs(Floats a, Floats b) { return _mm256_unpackhi_ps(a, b); }
#else
RRC_INLINE Floats low_pairs(Floats a, Floats b) { return Floats{a[0], b[0], a[1], b[1]}; }
RRC_INLINE Floats high_pairs(Floats a, Floats b) { return Floats{a[2], b[2], a[3], b[3]}; }
#endif

// Transposes the 4×4 matrices that four vectors hold in each run of four lanes.
RRC_INLINE void transpose_quads(Floats* v) {
    const Floats a = low_pairs(v[0], v[2]), b = low_pairs(v[1], v[3]);
    const Floats c = high_pairs(v[0], v[2]), d = high_pairs(v[1], v[3]);
    v[0] = low_pairs(a, b), v[1] = high_pairs(a, b), v[2] = low_pairs(c, d),
    v[3] = high_pairs(c, d);
}

// The sum of each of four vectors' lanes.
RRC_INLINE Quad lane_sums(Floats a, Floats b, Floats c, Floats d) {
    const Floats ac = low_pairs(a, c) + high_pairs(a, c), bd = low_pairs(b, d) + high_pairs(b, d);
    const Floats sums = low_pairs(ac, bd) + high_pairs(ac, bd);
#if defined(__AVX512F__)
    const __m256 half = _mm512_castps512_ps256(sums) + _mm512_extractf32x8_ps(sums, 1);
    return _mm256_castps256_ps128(half) + _mm256_extractf128_ps(half, 1);
#elif defined(__AVX2__)
    return _mm256_castps256_ps128(sums) + _mm256_extractf128_ps(sums, 1);
#else
    return sums;
#endif
}

// As `load_runs`, for four pixels.
RRC_INLINE void load_short_runs(const float* base, const int32_t* offsets, Floats* run) {
    RRC_UNROLL
    for (int i = 0; i < 4; ++i) {
        auto place = [&](int quad) { return load<Quad>(base + offsets[4 * quad + i]); };
#if defined(__AVX512F__)
        run[i] = _mm512_insertf32x8(_mm512_castps256_ps512(_mm256_set_m128(place(1), place(0))),
                                    _mm256_set_m128(place(3), place(2)), 1);
#elif defined(__AVX2__)
        run[i] = _mm256_set_m128(place(1), place(0));
#else
        run[i] = place(0);
#endif
    }
    transpose_quads(run);
}

// As `add_runs`, for four pixels.
RRC_INLINE void add_short_runs(float* base, const int32_t* offsets, Floats* run) {
    transpose_quads(run);
    RRC_UNROLL
    for (int i = 0; i < 4; ++i) {
        RRC_UNROLL
        for (int quad = 0; quad < kLanes / 4; ++quad) {
            float* place = base + offsets[4 * quad + i];
            const int at = 4 * quad;
            const Quad pixels{run[i][at], run[i][at + 1], run[i][at + 2], run[i][at + 3]};
            store(place, load<Quad>(place) + pixels);
        }
    }
}

// run[x] gets pixel x of every lane's place.
RRC_INLINE void load_runs(const float* base, const int32_t* offsets, Floats (&run)[kRun]) {
    RRC_UNROLL
    for (int i = 0; i < 4; ++i) {
        auto place = [&](int quad) { return base + offsets[4 * quad + i]; };
#if defined(__AVX512F__)
        auto pair = [&](int quad) {
            return _mm512_insertf32x8(_mm512_castps256_ps512(load<Octet>(place(quad))),
                                      load<Octet>(place(quad + 1)), 1);
        };
        const __m512 first = pair(0), second = pair(2);
        run[i] = _mm512_shuffle_f32x4(first, second, 0x88);
        run[i + 4] = _mm512_shuffle_f32x4(first, second, 0xdd);
#elif defined(__AVX2__)
        run[i] = _mm256_set_m128(load<Quad>(place(1)), load<Quad>(place(0)));
        run[i + 4] = _mm256_set_m128(load<Quad>(place(1) + 4), load<Quad>(place(0) + 4));
#else
        run[i] = load(place(0));
        run[i + 4] = load(place(0) + 4);
#endif
    }
    transpose_quads(run);
    transpose_quads(run + 4);
}

// Adds run[x] to pixel x of every lane's place.
RRC_INLINE void add_runs(float* base, const int32_t* offsets, Floats (&run)[kRun]) {
    transpose_quads(run);
    transpose_quads(run + 4);
    RRC_UNROLL
    for (int i = 0; i < 4; ++i) {
        auto add = [&](int quad, int x, auto pixels) {
            float* place = base + offsets[4 * quad + i] + x;
            store(place, load<decltype(pixels)>(place) + pixels);
        };
#if defined(__AVX512F__)
        RRC_UNROLL
        for (int quad = 0; quad < 4; quad += 2) {
            const Ints order =
                Ints{0, 1, 2, 3, 16, 17, 18, 19, 4, 5, 6, 7, 20, 21, 22, 23} + 4 * quad;
            const __m512 pair = _mm512_permutex2var_ps(run[i], __m512i(order), run[i + 4]);
            add(quad, 0, Octet(_mm512_castps512_ps256(pair)));
            add(quad + 1, 0, Octet(_mm512_extractf32x8_ps(pair, 1)));
        }
#elif defined(__AVX2__)
        add(0, 0, Octet(_mm256_permute2f128_ps(run[i], run[i + 4], 0x20)));
        add(1, 0, Octet(_mm256_permute2f128_ps(run[i], run[i + 4], 0x31)));
#else
        add(0, 0, run[i]);
        add(0, 4, run[i + 4]);
#endif
    }
}

}  // namespace
}  // namespace rrc
