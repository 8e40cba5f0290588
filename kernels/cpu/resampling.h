// Separable filters that reduce, blur or enlarge planes, and the mixing of planes.
#pragma once

#include "planes.h"

namespace rrc {
namespace {

// sums[x] = Σ weights[k] · rows(k)[x · step], skipping weights of 0, which may face a NaN.
template <class Rows>
RRC_INLINE void weighted_sum(const float* weights, int count, Rows rows, Index step, Index length,
                             float* __restrict sums) {
    bool is_first = true;
    for (int k = 0; k < count; ++k) {
        const float weight = weights[k];
        const float* __restrict values = rows(k);
        if (weight == 0) continue;
        auto add = [&](Index stride) __attribute__((always_inline)) {
            if (is_first) {
                for (Index x = 0; x < length; ++x) sums[x] = weight * values[x * stride];
            } else {
                for (Index x = 0; x < length; ++x) sums[x] += weight * values[x * stride];
            }
        };
        // The compiler reads whole vectors where it knows the step.
        step == 1 ? add(1) : step == 2 ? add(2) : step == 4 ? add(4) : add(step);
        is_first = false;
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
        float *even = line + end, *odd = even + count;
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
        if (across.phases == 2) {  // the common case, which the compiler interleaves in vectors
            filter_phase(0, even), filter_phase(1, odd);
            for (Index x = 0; x < job.width / 2; ++x) out[2 * x] = even[x], out[2 * x + 1] = odd[x];
            if (job.width % 2) out[job.width - 1] = even[count - 1];
            return;
        }
        if (across.phases == 4) {
            for (int phase = 0; phase < 4; ++phase) filter_phase(phase, even + phase * count);
            for (Index x = 0; x < job.width / 4; ++x) {
                for (int phase = 0; phase < 4; ++phase)
                    out[4 * x + phase] = even[phase * count + x];
            }
            for (Index x = job.width / 4 * 4; x < job.width; ++x)
                out[x] = even[x % 4 * count + x / 4];
            return;
        }
        for (int phase = 0; phase < across.phases; ++phase) {
            filter_phase(phase, even);
            for (Index x = phase, i = 0; x < job.width; x += across.phases) out[x] = even[i++];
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
