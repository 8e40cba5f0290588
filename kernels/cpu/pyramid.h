// The steps of a pyramid, as in backends/pyramid.py. Each frame of each plane is a layer.
#pragma once

#include "planes.h"

namespace rrc {
namespace {

constexpr float kPixelLimit = 1 << 20;
constexpr float kLeastSigma = 1e-4f;
constexpr float kCubic[] = {-9.f / 256, 67.f / 256, 225.f / 256, -27.f / 256};
constexpr float kLinear[] = {0, 0.25f, 0.75f, 0};
constexpr float kWindow[] = {1.f / 16, 2.f / 16, 3.f / 16, 4.f / 16, 3.f / 16, 2.f / 16, 1.f / 16};
constexpr float kOwnPower = 0.4f;
constexpr float kLoudSigma = 20;
constexpr int kMargin = 3;

struct Layer {
    float* pixels;
    int height, width;

    float* row(int y) const { return pixels + Index(min(max(y, 0), height - 1)) * width; }
};

// An odd side's last pair overlaps the one before it.
RRC_INLINE int first_of_pair(int index, int side) { return min(2 * index, max(side - 2, 0)); }

template <class Map>
RRC_INLINE void sums_of_four(const float* upper, const float* lower, int width,
                             float* __restrict out, Map map) {
    auto sum = [&](int left, int right) {
        return (map(upper[left]) + map(upper[right])) + (map(lower[left]) + map(lower[right]));
    };
    for (int x = 0; x < width / 2; ++x) out[x] = sum(2 * x, 2 * x + 1);
    if (width % 2) out[width / 2] = sum(max(width - 2, 0), width - 1);
}

// A weighted sum of the rows from `top` on. `line` gets its ends repeated into its margins.
template <int Count>
RRC_INLINE void mix_rows(const Layer layer, int top, const float* taps, float* __restrict line) {
    const float* rows[Count];
    float weights[Count];
    for (int k = 0; k < Count; ++k) rows[k] = layer.row(top + k), weights[k] = taps[k];
    for (int x = 0; x < layer.width; ++x) {
        float sum = 0;
        for (int k = 0; k < Count; ++k) sum += weights[k] * rows[k][x];
        line[x] = sum;
    }
    for (int k = 1; k <= kMargin; ++k)
        line[-k] = line[0], line[layer.width - 1 + k] = line[layer.width - 1];
}

template <int Count>
RRC_INLINE void filter_row(const Layer layer, int y, const float (&taps)[Count], float* line,
                           float* __restrict out) {
    mix_rows<Count>(layer, y - Count / 2, taps, line);
    for (int x = 0; x < layer.width; ++x) {
        float sum = 0;
        for (int k = 0; k < Count; ++k) sum += taps[k] * line[x - Count / 2 + k];
        out[x] = sum;
    }
}

// Row `y` of the layer at twice its size.
RRC_STEP void enlarge_row(const Layer layer, int y, const float (&taps)[4], float* line,
                          float* __restrict out) {
    const float a = taps[0], b = taps[1], c = taps[2], d = taps[3], reversed[] = {d, c, b, a};
    mix_rows<4>(layer, y / 2 - 2 + y % 2, y % 2 ? reversed : taps, line);
    for (int x = 0; x < layer.width; ++x) {
        out[2 * x] = a * line[x - 2] + b * line[x - 1] + c * line[x] + d * line[x + 1];
        out[2 * x + 1] = d * line[x - 1] + c * line[x] + b * line[x + 1] + a * line[x + 2];
    }
}

void halve(const HalveJob& job, int workers) {
    const Planes& planes = job.planes;
    const int height = ceil_div(planes.height, 2), width = ceil_div(planes.width, 2);
    for_each_row(planes.count * planes.frames * height, planes.width, workers, [&](int row) {
        const int top = first_of_pair(row % height, planes.height);
        float* out = job.halved + Index(row) * width;
        sums_of_four(planes.row(0, row / height, top),
                     planes.row(0, row / height, min(top + 1, planes.height - 1)), planes.width,
                     out, [](float value) { return value; });
        for (int x = 0, end = width; x < end; ++x)
            out[x] = min(max(out[x] / 2, -kPixelLimit), kPixelLimit);
    });
}

// A thread's rows at full size, and a line with margins at half size.
struct MergeRows {
    float *first, *second, *third, *line;

    explicit MergeRows(Index half_width)
        : first(scratch<float>(Slot::line, 7 * half_width + 2 * kMargin)),
          second(first + 2 * half_width),
          third(second + 2 * half_width),
          line(third + 2 * half_width + kMargin) {}
};

RRC_INLINE void detail_row(const Layer fine, const Layer& halved, int y, float* line,
                           float* __restrict detail) {
    enlarge_row(halved, y, kCubic, line, detail);
    const float* pixels = fine.row(y);
    for (int x = 0; x < fine.width; ++x) detail[x] = pixels[x] - detail[x] / 2;
}

// A frame's first plane leaves its power for the others, which add it to theirs.
void merge_layer(const MergeJob& job, const Layer& fine, const float* coarse, const float* sigma,
                 bool is_first, int workers) {
    const int height = ceil_div(fine.height, 2), width = ceil_div(fine.width, 2);
    auto work = [&](int number) {
        return Layer{job.work + Index(number) * height * width, height, width};
    };
    const Layer halved = work(0), difference = work(1), dropped = work(2), correction = work(3),
                first_power = work(4), power = work(is_first ? 4 : 5);
    const bool is_map = job.sigma.height * job.sigma.width > 1;
    halve({{fine.pixels, 1, 1, fine.height, fine.width}, halved.pixels}, workers);
    for_each_row(height, width, workers, [&](int y) {
        const float *given = coarse + Index(y) * width, *own = halved.row(y);
        float* __restrict apart = difference.row(y);
        for (int x = 0, end = width; x < end; ++x) apart[x] = given[x] - own[x];
    });
    const float taps[] = {job.blur, 1 - 2 * job.blur, job.blur};
    for_each_row(height, 8 * Index(width), workers, [&](int y) {
        const MergeRows rows(width);
        const int top = first_of_pair(y, fine.height);
        detail_row(fine, halved, top, rows.line, rows.first);
        detail_row(fine, halved, min(top + 1, fine.height - 1), rows.line, rows.second);
        float* __restrict own = power.row(y), *low = correction.row(y);
        sums_of_four(rows.first, rows.second, fine.width, own,
                     [](float value) { return value * value; });
        filter_row(difference, y, taps, rows.line, low);
        const float* apart = difference.row(y);
        for (int x = 0, end = width; x < end; ++x)
            own[x] = own[x] / 4 + (apart[x] - low[x]) * (apart[x] - low[x]);
        auto variance = [](float level) {
            return max(level, kLeastSigma) * min(max(level, kLeastSigma), kLoudSigma);
        };
        const float shared = variance(*sigma);
        if (is_map) {
            const float* levels = sigma + Index(y) * width;
            for (int x = 0, end = width; x < end; ++x) own[x] /= variance(levels[x]);
        } else {
            for (int x = 0, end = width; x < end; ++x) own[x] /= shared;
        }
        if (is_first) return;
        const float* first = first_power.row(y);
        for (int x = 0, end = width; x < end; ++x) own[x] += first[x];
    });
    for_each_row(height, 8 * Index(width), workers, [&](int y) {
        const float per_detail = 1 / (job.detail * job.detail),
                    per_coarse = 1 / (job.coarse_level * job.coarse_level);
        const MergeRows rows(width);
        filter_row(power, y, kWindow, rows.line, rows.first);
        const float *own = power.row(y), *apart = difference.row(y);
        float* __restrict drop = dropped.row(y), * __restrict correct = correction.row(y);
        for (int x = 0, end = width; x < end; ++x) {
            const float local = rows.first[x] + kOwnPower * own[x], ratio = local * per_detail;
            const float low = correct[x] / (1 + local * per_coarse);
            drop[x] = 1 / (1 + ratio * ratio);
            correct[x] = low + drop[x] * (apart[x] - low);
        }
    });
    for_each_row(fine.height, 8 * Index(width), workers, [&](int y) {
        const MergeRows rows(width);
        detail_row(fine, halved, y, rows.line, rows.first);
        enlarge_row(dropped, y, kLinear, rows.line, rows.second);
        enlarge_row(correction, y, kCubic, rows.line, rows.third);
        float* __restrict pixels = fine.row(y);
        for (int x = 0, end = fine.width; x < end; ++x)
            pixels[x] += rows.third[x] / 2 - rows.second[x] * rows.first[x];
    });
}

void merge(const MergeJob& job, int workers) {
    const Planes& coarse = job.coarse;
    for (int frame = 0; frame < coarse.frames; ++frame) {
        for (int plane = 0; plane < coarse.count; ++plane) {
            const Index start = (Index(plane) * coarse.frames + frame) * job.height * job.width;
            merge_layer(job, {job.fine + start, job.height, job.width}, coarse.row(plane, frame, 0),
                        job.sigma.row(plane % job.sigma.count, frame % job.sigma.frames, 0),
                        plane == 0, workers);
        }
    }
}

}  // namespace
}  // namespace rrc
