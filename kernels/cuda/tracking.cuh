// Follows a reference through the frames on either side of its own.
#pragma once

#include "geometry.cuh"
#include "selection.cuh"

// A square of candidates in each of the later frames, and then in each of the earlier ones.
// Squares are not clipped: candidates outside the stack rank as absent.
struct Track {
    int frame_radius, radius;
    int* centres;  // the position of each square's middle

    __device__ int side() const { return 2 * radius + 1; }
    __device__ int square() const { return side() * side(); }
    __device__ int candidates() const { return 2 * frame_radius * square(); }

    __device__ int position(int candidate, int width) const {
        const int index = candidate % square();
        return centres[candidate / square()] + (index / side() - radius) * width + (index % side() - radius);
    }

    __device__ Corner moved(Corner centre, int index) const {
        return {centre.frame, centre.row + index / side() - radius, centre.column + index % side() - radius};
    }
};

// Adds its terms in the order of `measure_distances`, so equal patches tie across frames too.
template <int PatchSize>
__device__ inline float patch_distance(const float* patch, Shape shape, const float* reference, int depth) {
    float sum = 0;
#pragma unroll 1
    for (int layer = 0; layer < depth; ++layer) {
#pragma unroll 1
        for (int dx = 0; dx < PatchSize; ++dx) {
#pragma unroll
            for (int dy = 0; dy < PatchSize; ++dy) {
                const float wanted = reference[(layer * PatchSize + dy) * PatchSize + dx];
                const float difference = patch[shape.position({layer, dy, dx})] - wanted;
                sum = fmaf(difference, difference, sum);
            }
        }
    }
    return sum;
}

// The index of the first of the least ranks. Each warp finds it for itself, which saves a barrier.
__device__ inline int first_least(const unsigned* ranks, int count) {
    Key least = kNoKey;
    for (int i = threadIdx.x % kWarpSize; i < count; i += kWarpSize) least = min(least, key_of(ranks[i], i));
#pragma unroll
    for (int offset = 1; offset < kWarpSize; offset *= 2) least = min(least, __shfl_xor_sync(kWholeWarp, least, offset));
    return candidate_of(least);
}

// Ranks the track's candidates. Half of the block goes forwards and half backwards. A square is
// small, so a thread takes one candidate and reads it straight from the guide.
template <int PatchSize>
__device__ inline void follow(const Track& track, const float* guide, int frame_count, Shape shape,
                              const float* reference, int depth, Corner centre, unsigned* ranks) {
    const int team_size = blockDim.x / 2, member = threadIdx.x % team_size;
    const bool backwards = int(threadIdx.x) >= team_size;
    for (int step = 0; step < track.frame_radius; ++step) {
        const int number = backwards ? track.frame_radius + step : step;
        unsigned* square = ranks + number * track.square();
        centre.frame += backwards ? -1 : 1;
        const bool in_stack = centre.frame >= 0 && centre.frame <= frame_count - depth;
        if (in_stack && member == 0) track.centres[number] = shape.position(centre);
        for (int i = member; i < track.square(); i += team_size) {
            const Corner corner = track.moved(centre, i);
            const bool inside = in_stack && corner.row >= 0 && corner.row <= shape.height - PatchSize &&
                                corner.column >= 0 && corner.column <= shape.width - PatchSize;
            square[i] = inside ? rank_of(patch_distance<PatchSize>(guide + shape.position(corner), shape, reference, depth))
                               : kAbsentRank;
        }
        __syncthreads();
        if (step + 1 < track.frame_radius) centre = track.moved(centre, first_least(square, track.square()));
    }
}
