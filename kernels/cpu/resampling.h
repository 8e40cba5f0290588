// Separable filters that reduce, blur or enlarge planes, and the mixing of planes.
#pragma once

#include <type_traits>

#include "planes.h"

namespace rrc {
namespace {

constexpr int kTapsAtOnce = 10;

// Adds Count taps in one sweep. The compiler reads whole vectors where it knows the step.
template <int Count, class Step>
RRC_INLINE void add_taps(const float* weights, const float* const* rows, Step step, Index length,
                         bool is_first, float* __restrict sums) {
    float own[Count];
    const float* lines[Count];
    for (int k = 0; k < Count; ++k) own[k] = weights[k], lines[k] = rows[k];
    auto sweep = [&](auto start) __attribute__((always_inline)) {
        for (Index x = 0; x < length; ++x) {
            float sum = start(x);
            RRC_UNROLL
            for (int k = 0; k < Count; ++k) sum += own[k] * lines[k][x * step];
            sums[x] = sum;
        }
    };
    is_first ? sweep([](Index) { return 0.0f; }) : sweep([&](Index x) { return sums[x]; });
}

template <class Step>
RRC_STEP void add_some_taps(const float* weights, const float* const* rows, int count, Step step,
                            Index length, bool is_first, float* __restrict sums) {
    for (int taken; count; weights += taken, rows += taken, count -= taken, is_first = false) {
        taken = min(count, 5);
        if (taken == 5) add_taps<5>(weights, rows, step, length, is_first, sums);
        if (taken == 4) add_taps<4>(weights, rows, step, length, is_first, sums);
        if (taken == 3) add_taps<3>(weights, rows, step, length, is_first, sums);
        if (taken == 2) add_taps<2>(weights, rows, step, length, is_first, sums);
        if (taken == 1) add_taps<1>(weights, rows, step, length, is_first, sums);
    }
}

// sums[x] = Σ weights[k] · rows(k)[x · step], skipping weights of 0, which may face a NaN.
template <class Rows>
RRC_INLINE void weighted_sum(const float* weights, int count, Rows rows, Index step, Index length,
                             float* __restrict sums) {
    bool is_first = true;
    for (int k = 0; k < count;) {
        float own[kTapsAtOnce];
        const float* lines[kTapsAtOnce];
        int taken = 0;
        for (; k < count && taken < kTapsAtOnce; ++k) {
            if (weights[k] != 0) own[taken] = weights[k], lines[taken++] = rows(k);
        }
        auto add = [&](auto stride) {
            add_some_taps(own, lines, taken, stride, length, is_first, sums);
        };
        step == 1   ? add(std::integral_constant<Index, 1>{})
        : step == 2 ? add(std::integral_constant<Index, 2>{})
        : step == 4 ? add(std::integral_constant<Index, 4>{})
                    : add(step);
        is_first &= !taken;
    }
    for (Index x = 0; is_first && x < length; ++x) sums[x] = 0;
}

void resample(const ResampleJob& job, int workers) {
    const Planes& planes = job.planes;
    const Taps &down = job.down, &across = job.across;
    const Index count = ceil_div(job.width, across.phases), before = max(-across.first, 0);
    const Index end =
        max(Index(planes.width), (count - 1) * across.step + across.first + across.count);
    const Index cost = Index(planes.width) * down.count + job.width;
    for_each_row(planes.count * planes.frames * job.height, cost, workers, [&](int row) {
        float* line = scratch<float>(Slot::line, before + end + 4 * count) + before;
        float* filtered = line + end;
        float* __restrict out = job.result + Index(row) * job.width;
        const int layer = row / job.height, y = row % job.height;
        const int top = y / down.phases * down.step + down.first;
        weighted_sum(
            down.weights + y % down.phases * down.count, down.count,
            [&](int k) { return planes.row(0, layer, min(max(top + k, 0), planes.height - 1)); }, 1,
            planes.width, line);
        for (Index x = -before; x < 0; ++x) line[x] = line[0];
        for (Index x = planes.width; x < end; ++x) line[x] = line[planes.width - 1];
        auto filter_phase = [&](int phase, float* sums) {
            weighted_sum(
                across.weights + phase * across.count, across.count,
                [&](int k) { return line + across.first + k; }, across.step, count, sums);
        };
        if (across.phases == 1) return filter_phase(0, out);
        auto interleave = [&](auto phases) {  // in whole vectors, as the compiler knows the count
            const Index length = job.width, pitch = count;
            const float* parts = filtered;
            for (int phase = 0; phase < phases; ++phase)
                filter_phase(phase, filtered + phase * pitch);
            for (Index x = 0; x < length / phases; ++x) {
                for (int phase = 0; phase < phases; ++phase)
                    out[phases * x + phase] = parts[phase * pitch + x];
            }
            for (Index x = length / phases * phases; x < length; ++x)
                out[x] = parts[x % phases * pitch + x / phases];
        };
        if (across.phases == 2) return interleave(std::integral_constant<int, 2>{});
        if (across.phases == 4) return interleave(std::integral_constant<int, 4>{});
        for (int phase = 0; phase < across.phases; ++phase) {
            filter_phase(phase, filtered);
            for (Index x = phase, i = 0; x < job.width; x += across.phases) out[x] = filtered[i++];
        }
    });
}

void mix(const MixJob& job, int workers) {
    const Planes& planes = job.planes;
    for_each_row(planes.frames * planes.height, Index(planes.width) * planes.count, workers,
                 [&](int y) {
                     for (int plane = 0; plane < planes.count; ++plane) {
                         weighted_sum(
                             job.matrix + Index(plane) * planes.count, planes.count,
                             [&](int k) { return planes.row(k, 0, y); }, 1, planes.width,
                             job.mixed + planes.offset(plane, 0, y));
                     }
                 });
}

}  // namespace
}  // namespace rrc
