// The steps that work on whole planes: the average, the residual power and the DCT projection.
#pragma once

#include "simd.h"
#include "threads.h"

namespace rrc {
namespace {

constexpr int kResidualBox = 16;
constexpr int kBlock = 8;

// Calls visit(row) for each row, in tasks large enough to be worth waking a thread for.
template <class Visit>
void for_each_row(int rows, Index row_cost, int workers, Visit visit) {
    const int step = int(max(Index(1), (1 << 16) / row_cost));
    parallel_for(ceil_div(rows, step), workers, [&](int part) {
        for (int row = part * step; row < min(rows, (part + 1) * step); ++row) visit(row);
    });
}

// A pixel's weight is the count of patch corners convolved with the window.
void average(const AverageJob& job, int workers) {
    constexpr int kWidth = 4, kStretch = kWidth * kLanes;
    const int width = job.width, size = job.patch_size, room = round_up(width, kStretch);
    const Index plane_size = Index(job.frames) * job.height * width;
    const float* corners = job.sums + job.plane_count * plane_size;
    for_each_row(job.frames * job.height, Index(width) * size, workers, [&](int y) {
        float* weights = scratch<float>(Slot::line, 2 * Index(room) + kMaxPatchSize);
        float* down = weights + room + kMaxPatchSize;
        auto convolve = [&](const float* last, Index step, int taps, float* target) {
            Floats sums[kWidth] = {};
            add_rows(last, -step, taps, job.window, sums);
            RRC_UNROLL
            for (int i = 0; i < kWidth; ++i) store(target + i * kLanes, sums[i]);
        };
        __builtin_memset(down - kMaxPatchSize, 0, sizeof(float) * kMaxPatchSize);
        __builtin_memset(down + room - kStretch, 0, sizeof(float) * kStretch);
        const float* own = corners + Index(y) * width;
        const int above = min(size, y % job.height + 1);
        if (width < kStretch) {
            for (int k = 0; k < above; ++k) add_scaled(down, own - k * width, job.window[k], width);
        }
        for (int x = 0; width >= kStretch && x < width; x += kStretch) {
            const int left = min(x, width - kStretch);
            convolve(own + left, width, above, down + left);
        }
        for (int x = 0; x < room; x += kStretch) convolve(down + x, 1, size, weights + x);
        for (int plane = 0; plane < job.plane_count; ++plane) {
            float* __restrict row = job.sums + plane * plane_size + Index(y) * width;
            for (int x = 0, end = width; x < end; ++x) row[x] /= weights[x];
        }
    });
}

// Adds the squared differences of `Rows` rows.
template <int Rows>
RRC_INLINE void add_squares(const float* a, const float* b, Index width, float* __restrict sums) {
    for (Index x = 0; x < width; ++x) {
        float sum = sums[x];
        RRC_UNROLL
        for (int y = 0; y < Rows; ++y) {
            const float step = a[y * width + x] - b[y * width + x];
            sum += step * step;
        }
        sums[x] = sum;
    }
}

void residual_power(const ResidualJob& job, int workers) {
    const int width = job.planes.width, start = job.patch_size / 2 - kResidualBox / 2;
    const Grid& grid = job.grid;
    const int lines = grid.frame_count * grid.row_count;
    for_each_row(job.planes.count * lines, Index(width) * kResidualBox, workers, [&](int row) {
        const int plane = row / lines, front = grid.frames[row % lines / grid.row_count];
        const int corner = grid.rows[row % grid.row_count] + start;
        const int top = max(corner, 0), bottom = min(corner + kResidualBox, job.planes.height);
        float* __restrict profile = scratch<float>(Slot::line, width);
        __builtin_memset(profile, 0, sizeof(float) * width);
        for (int frame = front; frame < front + job.patch_depth; ++frame) {
            for_each_part<4>(bottom - top, [&](auto rows, int y) {
                add_squares<rows.value>(job.planes.row(plane, frame, top + y),
                                        job.noisy.row(plane, frame, top + y), width, profile);
            });
        }
        for (int i = 0; i < grid.column_count; ++i) {
            const int left = max(grid.columns[i] + start, 0);
            const int right = min(grid.columns[i] + start + kResidualBox, width);
            Quad sums{};
            int x = left;
            for (; x + 4 <= right; x += 4) sums += load<Quad>(profile + x);
            float sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
            for (; x < right; ++x) sum += profile[x];
            job.power[Index(row) * grid.column_count + i] =
                sum / (job.patch_depth * (bottom - top) * (right - left));
        }
    });
}

using JpegBlock = float[kBlock][kBlock];

// block ← left·block·right.
RRC_INLINE void transform_block(const JpegBlock& left, JpegBlock& block, const JpegBlock& right) {
    auto product = [](const JpegBlock& a, const JpegBlock& b, JpegBlock& result) {
        for (int i = 0; i < kBlock; ++i) {
            Octet sum{}, row;
            for (int k = 0; k < kBlock; ++k) {
                __builtin_memcpy(&row, b[k], sizeof row);
                sum += a[i][k] * row;
            }
            __builtin_memcpy(result[i], &sum, sizeof sum);
        }
    };
    JpegBlock half;
    product(left, block, half);
    product(half, right, block);
}

RRC_INLINE void constrain_block(const ProjectJob& job, const int16_t* levels, float* coefficients) {
    float steps[kBlock * kBlock];
    for (int i = 0; i < kBlock * kBlock; ++i) steps[i] = levels[i];
    for (int i = 0; i < kBlock * kBlock; i += kLanes) {
        const Floats level = load(steps + i), table = load(job.table + i), centre = level * table;
        const Floats half_width = table * (level == 0 ? splat(job.zero_width) : splat(job.width));
        const Floats excess = (load(coefficients + i) - centre) / half_width;
        Floats kept = min(abs(excess), splat(1.0f));
        if (job.soft) {
            const Floats decay = exp_negative(2 * abs(excess));
            kept = abs((1 - decay) / (1 + decay));
        }
        store(coefficients + i, centre + half_width * with_sign_of(kept, excess));
    }
}

void project(const ProjectJob& job, int workers) {
    const Index width = job.plane.width;
    JpegBlock basis, inverse;
    for (int i = 0; i < kBlock; ++i) {
        for (int j = 0; j < kBlock; ++j) basis[i][j] = inverse[j][i] = job.basis[i * kBlock + j];
    }
    for_each_row(job.plane.height / kBlock, width * kBlock * kBlock, workers, [&](int block_row) {
        for (Index left = 0; left < width; left += kBlock) {
            const Index corner = block_row * kBlock * width + left;
            JpegBlock block;
            for (int y = 0; y < kBlock; ++y) {
                __builtin_memcpy(block[y], job.plane.pixels + corner + y * width, sizeof block[y]);
            }
            transform_block(basis, block, inverse);
            constrain_block(job, job.levels + (block_row * width + left) * kBlock,
                            reinterpret_cast<float*>(block));
            transform_block(inverse, block, basis);
            for (int y = 0; y < kBlock; ++y) {
                __builtin_memcpy(job.result + corner + y * width, block[y], sizeof block[y]);
            }
        }
    });
}

}  // namespace
}  // namespace rrc
