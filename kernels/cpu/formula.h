// Interprets the programs of backends/formulas.py. The latest value of a block of pixels stays in
// the processor's registers, and is stored only if a later step reads it.
#pragma once

#include <type_traits>

#include "planes.h"

namespace rrc {
namespace {

constexpr int kRunLength = 512, kBlockVectors = 8, kBlockLength = kBlockVectors * kLanes;

template <class Visit>
RRC_INLINE void with_type(const Operand& array, Index start, Visit visit) {
    switch (array.kind) {
        case Kind::float32:
            return visit(static_cast<float*>(array.values) + start);
        case Kind::float64:
            return visit(static_cast<double*>(array.values) + start);
        case Kind::uint8:
            return visit(static_cast<uint8_t*>(array.values) + start);
        case Kind::uint16:
            return visit(static_cast<uint16_t*>(array.values) + start);
        case Kind::int16:
            return visit(static_cast<int16_t*>(array.values) + start);
        case Kind::int32:
            return visit(static_cast<int32_t*>(array.values) + start);
    }
}

// `count` elements of a row, from `left` on.
struct Run {
    int plane, frame, y, left, count;

    Index start_in(const Operand& array) const {
        const Index* steps = array.steps;
        const int shift = __builtin_ctz(array.cell);
        return plane * steps[0] + frame * steps[1] + (y >> shift) * steps[2] +
               (left >> shift) * steps[3];
    }
};

// The compiler takes whole vectors where it knows the stride: of planes, pairs and RGB.
template <class Visit>
RRC_INLINE void with_stride(Index stride, Visit visit) {
    stride == 1   ? visit(std::integral_constant<Index, 1>{})
    : stride == 2 ? visit(std::integral_constant<Index, 2>{})
    : stride == 3 ? visit(std::integral_constant<Index, 3>{})
                  : visit(stride);
}

RRC_STEP void read_run(const Operand& array, const Run& run, float* __restrict values) {
    const Index step = array.steps[3];
    const int count = run.count, cell = array.cell;
    with_type(array, run.start_in(array), [&](const auto* __restrict source) {
        if (cell >= 4) {
            const int shift = __builtin_ctz(cell);
            for (int x = 0; x < count; x += 4)
                store(values + x, float(source[(x >> shift) * step]) - Quad{});
        } else if (cell == 2) {
            with_stride(step, [&](auto stride) {
                for (int x = 0; x < (count + 1) / 2; ++x)
                    values[2 * x] = values[2 * x + 1] = source[x * stride];
            });
        } else {
            with_stride(step, [&](auto stride) {
                for (int x = 0; x < count; ++x) values[x] = source[x * stride];
            });
        }
    });
}

RRC_STEP void write_run(const Operand& array, const Run& run, const float* __restrict values) {
    const Index step = array.steps[3];
    const int count = run.count;
    with_type(array, run.start_in(array), [&](auto* __restrict target) {
        with_stride(step, [&](auto stride) {
            for (int x = 0; x < count; ++x) target[x * stride] = values[x];
        });
    });
}

RRC_INLINE Floats exponential(Floats x) {
    return x == x ? exp_negative(max(-x, splat(-87.0f))) : x;
}

RRC_INLINE Floats logarithm(Floats x) {
    for (int lane = 0; lane < kLanes; ++lane) x[lane] = __builtin_logf(x[lane]);
    return x;
}

// From 2²³ on, floats are whole numbers, so a sum with that rounds to even.
RRC_INLINE Floats rounded(Floats x) {
    const Floats whole = splat(8388608.0f);
    return abs(x) < whole ? with_sign_of((abs(x) + whole) - whole, x) : x;
}

// Where a run's floats lie side by side in whole blocks, and so need no copy.
RRC_INLINE float* in_place(const Operand& array, const Run& run) {
    const bool is_plain = array.kind == Kind::float32 && array.cell == 1 && array.steps[3] == 1;
    return is_plain && run.count % kBlockLength == 0
               ? static_cast<float*>(array.values) + run.start_in(array)
               : nullptr;
}

// What a step reads lies in an operand's run, among the constants, or among the stored values.
constexpr int kConstants = kMaxOperands, kStored = kMaxOperands + 1;
using Places = const float * [kStored + 1];

struct Source {
    int place, offset;
    int along;        // −1 if it moves along the run, and otherwise 0
    bool is_uniform;  // whether one value serves the whole block

    const float* at(const Places& places, int x) const {
        return places[place] + offset + (x & along);
    }
};

// An `operand` step makes its source the latest value. The others take that as their first part.
struct Step {
    Operation operation;
    Source second, third;
    int kept_at;  // the offset among the stored values, or −1
};

struct Program {
    Step* steps;
    int length = 0;
    bool is_read[kMaxOperands] = {};

    explicit Program(const FormulaJob& job) : steps(scratch<Step>(Slot::steps, 2 * job.length)) {
        Source sources[kRegisters] = {};
        int makers[kRegisters] = {}, latest = -1;
        auto source_of = [&](int number) {
            const Source source = sources[number];
            if (source.place == kStored) steps[makers[number]].kept_at = source.offset;
            if (source.place < kMaxOperands) is_read[source.place] = true;
            return source;
        };
        auto take = [&](int number) {
            if (number != latest) steps[length++] = {Operation::operand, source_of(number), {}, -1};
        };
        for (Source& source : sources) source = {kConstants, 0, 0, true};
        for (int i = 0; i < job.length; ++i) {
            const auto [operation, result, a, b, c] = job.code[i];
            if (operation == Operation::operand || operation == Operation::constant) {
                const bool varies = operation == Operation::operand && job.operands[a].steps[3];
                sources[result] = operation == Operation::operand ? Source{a, 0, -varies, !varies}
                                                                  : Source{kConstants, a, 0, true};
                if (latest == result) latest = -1;
                continue;
            }
            const bool commutes = operation == Operation::add || operation == Operation::multiply;
            const bool is_swapped = commutes && b == latest;
            take(is_swapped ? b : a);
            Step step{operation, {}, {}, -1};
            if (operation <= Operation::where) step.second = source_of(is_swapped ? a : b);
            if (operation == Operation::where) step.third = source_of(c);
            makers[latest = result] = length;
            sources[result] = {kStored, result * kBlockLength, 0, false};
            steps[length++] = step;
        }
        take(job.code[job.length - 1].result);
    }
};

RRC_INLINE void operate(const Step& step, const Places& places, int x,
                        Floats (&latest)[kBlockVectors]) {
    auto each = [&](auto value_of) __attribute__((always_inline)) {
        RRC_UNROLL
        for (int i = 0; i < kBlockVectors; ++i) latest[i] = value_of(latest[i], i * kLanes);
    };
    auto unary = [&](auto f)
                     __attribute__((always_inline)) { each([&](Floats a, int) { return f(a); }); };
    const float* second = step.second.at(places, x);
    auto binary = [&](auto f) __attribute__((always_inline)) {
        if (!step.second.is_uniform) {
            return each([&](Floats a, int at) { return f(a, load(second + at)); });
        }
        each([&, b = splat(*second)](Floats a, int) { return f(a, b); });
    };
    using F = Floats;
    const F one = splat(1.0f), zero{};
    switch (step.operation) {
        case Operation::operand:
            return binary([](F, F b) { return b; });
        case Operation::add:
            return binary([](F a, F b) { return a + b; });
        case Operation::subtract:
            return binary([](F a, F b) { return a - b; });
        case Operation::multiply:
            return binary([](F a, F b) { return a * b; });
        case Operation::divide:
            return binary([](F a, F b) { return a / b; });
        case Operation::minimum:
            return binary([](F a, F b) { return a == a ? min(a, b) : a; });
        case Operation::maximum:
            return binary([](F a, F b) { return a == a ? max(a, b) : a; });
        case Operation::fmin:
            return binary([](F a, F b) { return b == b ? min(a, b) : a; });
        case Operation::fmax:
            return binary([](F a, F b) { return b == b ? max(a, b) : a; });
        case Operation::less:
            return binary([&](F a, F b) { return a < b ? one : zero; });
        case Operation::less_equal:
            return binary([&](F a, F b) { return a <= b ? one : zero; });
        case Operation::equal:
            return binary([&](F a, F b) { return a == b ? one : zero; });
        case Operation::where:
            return each([&, third = step.third.at(places, x)](F a, int at) {
                return a != 0 ? (step.second.is_uniform ? splat(*second) : load(second + at))
                              : (step.third.is_uniform ? splat(*third) : load(third + at));
            });
        case Operation::abs:
            return unary([](F a) { return abs(a); });
        case Operation::sqrt:
            return unary([](F a) { return sqrt(a); });
        case Operation::exp:
            return unary([](F a) { return exponential(a); });
        case Operation::log:
            return unary([](F a) { return logarithm(a); });
        default:
            return unary([](F a) { return rounded(a); });
    }
}

RRC_STEP __attribute__((flatten)) void interpret(const Program& program, Places& places, int count,
                                                 float* results) {
    alignas(64) float stored[kRegisters * kBlockLength];
    places[kStored] = stored;
    const Step *const first = program.steps, *const end = first + program.length;
    for (int x = 0; x < count; x += kBlockLength) {
        Floats latest[kBlockVectors] = {};
        auto store_latest = [&](float* target) {
            RRC_UNROLL
            for (int i = 0; i < kBlockVectors; ++i) store(target + i * kLanes, latest[i]);
        };
        for (const Step* step = first; step < end; ++step) {
            operate(*step, places, x, latest);
            if (step->kept_at >= 0) store_latest(stored + step->kept_at);
        }
        store_latest(results + x);
    }
}

void compute_run(const FormulaJob& job, const Program& program, const Run& run) {
    alignas(64) float rooms[kMaxOperands + 1][kRunLength];
    Places places;
    places[kConstants] = job.constants;
    for (int i = 0; i < kMaxOperands; ++i) {
        const Operand& operand = job.operands[i];
        places[i] = program.is_read[i] ? in_place(operand, run) : rooms[i];
        if (places[i]) continue;
        places[i] = rooms[i];
        if (operand.steps[3]) {
            read_run(operand, run, rooms[i]);
            const int spare = round_up(run.count, kBlockLength) - run.count;
            if (spare) __builtin_memset(rooms[i] + run.count, 0, spare * sizeof(float));
        } else {
            with_type(operand, run.start_in(operand), [&](auto* value) { rooms[i][0] = *value; });
        }
    }
    float* const target = in_place(job.result, run);
    interpret(program, places, run.count, target ? target : rooms[kMaxOperands]);
    if (!target) write_run(job.result, run, rooms[kMaxOperands]);
}

void compute(const FormulaJob& job, int workers) {
    const Program program(job);
    const int frames = job.shape[1], height = job.shape[2], width = job.shape[3];
    const Index cost = Index(width) * ceil_div(job.length, 8);
    for_each_row(job.shape[0] * frames * height, cost, workers, [&](int row) {
        Run run{row / height / frames, row / height % frames, row % height, 0, 0};
        for (; run.left < width; run.left += run.count) {
            run.count = min(kRunLength, width - run.left);
            if (run.count > kBlockLength) run.count -= run.count % kBlockLength;
            compute_run(job, program, run);
        }
    });
}

}  // namespace
}  // namespace rrc
