// Marks the pixels that lie in a row or a column of equal ones, as noise/blank.py does.
#pragma once

#include "formula.h"

namespace rrc {
namespace {

constexpr uint8_t kAcross = 1, kDown = 2, kBlank = 4;

void mark_equal_neighbours(const BlankJob& job, int y) {
    uint8_t* __restrict marks = job.marks + Index(y) * job.width;
    const int below = min(y + 1, job.height - 1);
    __builtin_memset(marks, kAcross | (below > y ? kDown : 0), job.width);
    alignas(64) float own[kRunLength + kLanes], next[kRunLength];
    for (int plane = 0; plane < job.planes; ++plane) {
        for (int left = 0; left < job.width; left += kRunLength) {
            const int count = min(kRunLength, job.width - left);
            own[count] = 0;
            read_run(job.pixels, {plane, 0, y, left, min(count + 1, job.width - left)}, own);
            read_run(job.pixels, {plane, 0, below, left, count}, next);
            for (int x = 0; x < count; ++x)
                marks[left + x] &= (own[x] == own[x + 1]) * kAcross | (own[x] == next[x]) * kDown;
        }
    }
    marks[job.width - 1] &= kDown;
    // Any long run holds one of these probes.
    for (int x = 0; x < job.width; x += job.run - 1) {
        if (!(marks[x] & kAcross)) continue;
        int first = x;
        while (first && marks[first - 1] & kAcross) --first;
        while (marks[x] & kAcross) ++x;
        const bool is_long = x - first + 1 >= job.run;
        for (; is_long && first <= x; ++first) marks[first] |= kBlank;
    }
}

void mark_columns(const BlankJob& job, int left, int count) {
    // Going down finds the ends of long runs, and going up spreads that over them.
    uint8_t lengths[kRunLength] = {}, is_long[kRunLength] = {};
    const uint8_t run = uint8_t(job.run);
    constexpr uint8_t kLong = 8;
    for (int y = 0; y < job.height; ++y) {
        uint8_t* __restrict marks = job.marks + Index(y) * job.width + left;
        for (int x = 0; x < count; ++x) {
            const uint8_t length = min(uint8_t(lengths[x] + 1), run);
            lengths[x] = marks[x] & kDown ? length : 0;
            marks[x] |= length == run ? kLong : 0;
        }
    }
    for (int y = job.height - 1; y >= 0; --y) {
        uint8_t* __restrict marks = job.marks + Index(y) * job.width + left;
        for (int x = 0; x < count; ++x) {
            is_long[x] = (marks[x] & kLong) | (marks[x] & kDown ? is_long[x] : 0);
            marks[x] = (is_long[x] | (marks[x] & kBlank)) != 0;
        }
    }
}

void mark_blank(const BlankJob& job, int workers) {
    for_each_row(job.height, Index(job.width) * job.planes, workers,
                 [&](int y) { mark_equal_neighbours(job, y); });
    for_each_row(ceil_div(job.width, kRunLength), Index(job.height) * kRunLength, workers, [&](int n) {
        mark_columns(job, n * kRunLength, min(kRunLength, job.width - n * kRunLength));
    });
}

}  // namespace
}  // namespace rrc
