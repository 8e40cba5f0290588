// What the binding and the per-target kernels share. The steps are those of backends/interface.py.
#pragma once

#include <cstddef>
#include <cstdint>

namespace rrc {

using Index = std::ptrdiff_t;

constexpr int kTile = 8;
constexpr float kNear = 8;
constexpr int kMaxPatchSize = 16;
constexpr int kMaxGroupSize = 256;
constexpr int kMaxPatchPixels = 256;
constexpr int kMaxSearchRadius = 64;
constexpr int kMaxFrameRadius = 8;
constexpr int kMaxTrackingRadius = 7;

enum class Rule { rrc, wnnm, nnm };

struct Planes {
    const float* pixels;
    int count, frames, height, width;

    Index offset(int plane, int frame, int y) const {
        return ((Index(plane) * frames + frame) * height + y) * width;
    }
    const float* row(int plane, int frame, int y) const { return pixels + offset(plane, frame, y); }
};

struct Grid {
    const int32_t *frames, *rows, *columns;
    int frame_count, row_count, column_count;

    Index size() const { return Index(frame_count) * row_count * column_count; }
};

struct GroupShape {
    int patch_size, patch_depth, group_size, search_radius, frame_radius, tracking_radius;

    int pixels() const { return patch_depth * patch_size * patch_size; }
};

struct SearchJob {
    Planes guide;
    Grid grid;
    GroupShape shape;
    float nearness;
    const float* bandwidth;
    int32_t* positions;
    float* weights;  // null if they are not needed
};

struct Shrinkage {
    Rule rule;
    const float* constants;  // one per plane
    int reference_columns;
    float reference_gain;
    bool centred;
};

struct FilterJob {
    Planes planes;
    Grid grid;
    GroupShape shape;
    Shrinkage shrinkage;
    const int32_t* positions;
    const float* weights;  // null without a reference matrix
    const float* sigma;
    const float* window;
    float* sums;  // the planes, then the number of patches at each corner of each frame
};

struct AverageJob {
    float* sums;
    int plane_count, frames, height, width;
    const float* window;
    int patch_size;
};

struct ResidualJob {
    Planes planes, noisy;
    Grid grid;
    int patch_size, patch_depth;
    float* power;
};

struct ProjectJob {
    Planes plane;
    const int16_t* levels;
    const float* table;
    const float* basis;
    float width, zero_width;
    bool soft;
    float* result;
};

struct HalveJob {
    Planes planes;
    float* halved;
};

constexpr int kMergeLayers = 6;

struct MergeJob {
    Planes coarse, sigma;
    float detail, coarse_level, blur;
    int height, width;
    float* work;  // kMergeLayers of the coarse size
    float* fine;
};

struct Taps {
    const float* weights;
    int phases, count, first, step;
};

struct ResampleJob {
    Planes planes;
    Taps down, across;
    int height, width;
    float* result;
};

struct MixJob {
    Planes planes;
    const float* matrix;
    float* mixed;
};

// As in backends/formulas.py.
constexpr int kRegisters = 16, kMaxOperands = 8;
enum class Kind : int32_t { float32, float64, uint8, uint16, int16, int32 };
enum class Operation : int32_t {
    operand,
    constant,
    add,
    subtract,
    multiply,
    divide,
    minimum,
    maximum,
    fmin,
    fmax,
    less,
    less_equal,
    equal,
    where,
    abs,
    sqrt,
    exp,
    log,
    rint
};

struct Instruction {
    Operation operation;
    int32_t result, a, b, c;
};

// Four axes. A step of 0 repeats a value, and one value serves `cell` rows and columns.
struct Operand {
    void* values;
    Kind kind;
    int cell;
    Index steps[4];
};

struct FormulaJob {
    const Instruction* code;
    int length;
    const float* constants;
    int shape[4];
    Operand result, operands[kMaxOperands];
};

struct BlankJob {
    Operand pixels;
    int planes, height, width, run;
    uint8_t* marks;
};

struct PackJob {
    const uint8_t* rows;
    Index width, first, stop;  // in bytes, and in rows
    int pixel;
    bool is_last;
    uint8_t *filtered, *packed;
};

// One instruction set's kernels.
struct Target {
    void (*search)(const SearchJob&, int workers);
    // Returns the singular vectors computed, summed over groups, for counting operations.
    int64_t (*filter)(const FilterJob&, int workers);
    void (*average)(const AverageJob&, int workers);
    void (*residual_power)(const ResidualJob&, int workers);
    void (*project)(const ProjectJob&, int workers);
    void (*halve)(const HalveJob&, int workers);
    void (*merge)(const MergeJob&, int workers);
    void (*resample)(const ResampleJob&, int workers);
    void (*mix)(const MixJob&, int workers);
    void (*compute)(const FormulaJob&, int workers);
    void (*mark_blank)(const BlankJob&, int workers);
    Index (*pack_rows)(const PackJob&);  // returns the bytes that it made
    // Runs independent multiply-adds and returns how many, to measure the machine's peak.
    int64_t (*multiply_add_loop)(int64_t rounds);
};

extern const Target baseline_target, avx2_target, avx512_target;

}  // namespace rrc
