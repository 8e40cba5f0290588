// The search for each reference's group, and its non-local-means weights. A block takes one reference
// at a time. It searches a window in the reference's own frame, and a track through the others.
#include "tracking.cuh"

constexpr int kRun = 8;  // candidates above one another, which share most of their loads

constexpr float kNear = 8;  // interface.NEAR

// Top-left corners of candidates.
struct Area {
    int top, left, rows, columns;
};

// Ranks the candidates in the reference's own frame, where those that lie near it are preferred.
struct Neighbourhood {
    int row, column;  // of the reference, within the area
    float nearness;

    __device__ unsigned rank(int y, int x, float distance) const {
        const int squared = (y - row) * (y - row) + (x - column) * (x - column);
        if (!squared) return kReferenceRank;
        return rank_of(distance * (1 + __fdividef(nearness, fmaf(kNear, rsqrtf(squared), 1))));
    }
};

// Copies the pixels under `area`, in whole runs. Rows below the image repeat its last.
__device__ inline void load_window(const float* guide, int height, int width, Area area,
                                   int patch_size, float* window) {
    const int rows = divide_up(area.rows, kRun) * kRun + patch_size - 1;
    const int pitch = area.columns + patch_size - 1;
#pragma unroll 4
    for (int i = threadIdx.x; i < rows * pitch; i += blockDim.x) {
        window[i] = guide[min(area.top + i / pitch, height - 1) * width + area.left + i % pitch];
    }
    __syncthreads();
}

// Every candidate adds its terms in one order, so equal patches get equal distances.
// This takes one layer of the patches. Until the last, `ranks` holds the sums so far.
template <int PatchSize>
__device__ inline void measure_distances(const float* window, const float* reference, Area area,
                                         Neighbourhood around, bool first_layer, bool last_layer, unsigned* ranks) {
    const int pitch = area.columns + PatchSize - 1;
    const int runs = divide_up(area.rows, kRun) * area.columns;
    for (int run = threadIdx.x; run < runs; run += blockDim.x) {
        const int y = run / area.columns * kRun, x = run % area.columns;
        float sums[kRun] = {};
#pragma unroll
        for (int k = 0; k < kRun; ++k) {
            if (!first_layer && y + k < area.rows) sums[k] = __uint_as_float(ranks[(y + k) * area.columns + x]);
        }
#pragma unroll 1
        for (int dx = 0; dx < PatchSize; ++dx) {
            float column[kRun + PatchSize - 1];
#pragma unroll
            for (int i = 0; i < kRun + PatchSize - 1; ++i) column[i] = window[(y + i) * pitch + x + dx];
#pragma unroll
            for (int dy = 0; dy < PatchSize; ++dy) {
                const float wanted = reference[dy * PatchSize + dx];
#pragma unroll
                for (int k = 0; k < kRun; ++k) {
                    const float difference = column[k + dy] - wanted;
                    sums[k] = fmaf(difference, difference, sums[k]);
                }
            }
        }
#pragma unroll
        for (int k = 0; k < kRun; ++k) {
            if (y + k >= area.rows) continue;
            ranks[(y + k) * area.columns + x] = last_layer ? around.rank(y + k, x, sums[k]) : __float_as_uint(sums[k]);
        }
    }
    __syncthreads();
}

// `scale` is h times the pixels in a patch. The reference counts as the second nearest.
__device__ inline void nlm_weights(const Key* nearest, int group_size, float scale, float* terms,
                                   float* weights) {
    const int patch = threadIdx.x;
    if (patch < group_size) {
        terms[patch] = expf(-distance_of(nearest[min(max(patch, 1), group_size - 1)]) / scale);
    }
    __syncthreads();
    if ((patch & -kWarpSize) >= group_size) return;
    float total = 0;
    for (int k = patch % kWarpSize; k < group_size; k += kWarpSize) total += terms[k];
    total = sum_of_lanes(total, kWarpSize) + 2.2e-16f;
    if (patch < group_size) weights[patch] = terms[patch] / total;
}

// A window too large for shared memory is taken in strips of `strip_rows` rows of candidates, and
// the track is ranked with the last. Unless frames are `Joined`, depth and track are compiled out.
template <int PatchSize, bool Joined>
__global__ void __launch_bounds__(256, Joined ? 3 : 4)  // left to itself, ptxas spills to gain occupancy
search(const float* __restrict__ guide, int frame_count, int height, int width,
       const int* __restrict__ frames, const int* __restrict__ rows, const int* __restrict__ columns,
       int row_count, int column_count, int group_count, const float* __restrict__ bandwidth,
       int patch_depth, int radius, int frame_radius, int tracking_radius, int group_size, int strip_rows,
       float nearness, int weighted, int* __restrict__ positions, float* __restrict__ weights) {
    constexpr int kLayerPixels = PatchSize * PatchSize;
    const int depth = Joined ? patch_depth : 1, pixels = depth * kLayerPixels;
    const Shape shape = {height, width};
    const Grid grid = {frames, rows, columns, row_count, column_count};
    SharedArena arena;
    Key* nearest = arena.take<Key>(group_size);
    float* terms = arena.take<float>(group_size);
    float* reference = arena.take<float>(pixels);
    int* finalist_count = arena.take<int>(1);
    Track track = {Joined ? frame_radius : 0, tracking_radius};
    track.centres = arena.take<int>(2 * track.frame_radius);
    unsigned* ranks = arena.take<unsigned>(strip_rows * (2 * radius + 1) + track.candidates());
    float* window = arena.take<float>(0);  // the rest, which the finalists then take over
    const Selection selection = {nearest, reinterpret_cast<Key*>(window), finalist_count, group_size};

    for (int group = blockIdx.x; group < group_count; group += gridDim.x) {
        const Corner corner = grid.corner(group);
        const int top = max(corner.row - radius, 0), bottom = min(corner.row + radius, height - PatchSize) + 1;
        const int left = max(corner.column - radius, 0);
        const int across = min(corner.column + radius, width - PatchSize) + 1 - left;
        for (int i = threadIdx.x; i < pixels; i += blockDim.x) {
            reference[i] = guide[shape.position(corner) + shape.offset(i, PatchSize)];
        }
        for (int y = top; y < bottom; y += strip_rows) {
            const Area strip = {y, left, min(strip_rows, bottom - y), across};
            for (int layer = 0; layer < depth; ++layer) {
                load_window(guide + (corner.frame + layer) * shape.area(), height, width, strip, PatchSize, window);
                measure_distances<PatchSize>(window, reference + layer * kLayerPixels, strip,
                                             {corner.row - y, corner.column - left, nearness}, layer == 0,
                                             layer == depth - 1, ranks);
            }
            int count = strip.rows * across;
            if (y + strip.rows == bottom) {
                follow<PatchSize>(track, guide, frame_count, shape, reference, depth, corner, ranks + count);
                count += track.candidates();
            }
            select_nearest(selection, ranks, count, (y - top) * across);
        }
        const long long first = (long long)group * group_size;
        if (int(threadIdx.x) < group_size) {
            const int candidate = candidate_of(nearest[threadIdx.x]), tracked = candidate - (bottom - top) * across;
            positions[first + threadIdx.x] =
                Joined && tracked >= 0 ? track.position(tracked, width)
                                       : shape.position({corner.frame, top + candidate / across, left + candidate % across});
        }
        if (weighted) nlm_weights(nearest, group_size, bandwidth[group] * pixels, terms, weights + first);
    }
}
