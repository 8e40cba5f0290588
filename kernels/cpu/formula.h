// Interprets the programs of backends/formulas.py, on runs of a row that stay in the first cache.
#pragma once

#include <type_traits>

#include "planes.h"

namespace rrc {
namespace {

constexpr int kRunLength = 256;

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
        return plane * steps[0] + frame * steps[1] + y / array.cell * steps[2] +
               left / array.cell * steps[3];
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
        if (step == 0) {
            const Floats value = splat(float(*source));
            for (int x = 0; x < count; x += kLanes) store(values + x, value);
        } else if (cell >= 4) {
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
    for (int x = count; x % kLanes; ++x) values[x] = 0;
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
    const Floats small = exp_negative(abs(x));
    return x <= 0 ? small : x > 0 ? 1 / small : x;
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

// Where a run's floats lie side by side in whole vectors, and so need no copy.
RRC_INLINE float* in_place(const Operand& array, const Run& run) {
    const bool is_plain = array.kind == Kind::float32 && array.cell == 1 && array.steps[3] == 1;
    return is_plain && run.count % kLanes == 0
               ? static_cast<float*>(array.values) + run.start_in(array)
               : nullptr;
}

// A register is a run, or under a mask of 0 one vector that serves all along it.
struct Register {
    const float* values;
    int mask;

    Floats at(int x) const { return load(values + (x & mask)); }
};

// Each step asks for a line of `ahead` with every vector, so that memory works while it does.
RRC_INLINE void operate(const Instruction& step, int count, const Register* registers,
                        float* result, const float* ahead) {
    auto each = [&](auto value_at) {
#pragma GCC unroll 2
        for (int x = 0; x < count; x += kLanes) {
            __builtin_prefetch(ahead + x, 0, 2);
            store(result + x, value_at(x));
        }
    };
    const Register first = registers[step.a], second = registers[step.b], third = registers[step.c];
    auto unary = [&](auto f) { each([&](int x) { return f(first.at(x)); }); };
    auto binary = [&](auto f) {
        const float *a = first.values, *b = second.values;
        const Floats left = first.at(0), right = second.at(0);
        if (!second.mask) return each([&](int x) { return f(first.at(x), right); });
        if (!first.mask) return each([&](int x) { return f(left, load(b + x)); });
        each([&](int x) { return f(load(a + x), load(b + x)); });
    };
    using F = Floats;
    const F one = splat(1.0f), zero{};
    switch (step.operation) {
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
            return each([&](int x) { return first.at(x) != 0 ? second.at(x) : third.at(x); });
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

void compute_run(const FormulaJob& job, const Run& run, float (*rooms)[kRunLength],
                 Floats* uniform, Register* registers) {
    const float* streams[kMaxOperands];
    int waiting = 0;
    for (const Operand& operand : job.operands) {
        const float* values = in_place(operand, run);
        if (values && run.left + 2 * run.count <= job.shape[3])
            streams[waiting++] = values + run.count;
    }
    float* const target = in_place(job.result, run);
    for (int i = 0; i < job.length; ++i) {
        const Instruction& step = job.code[i];
        float* room = target && i == job.length - 1 ? target : rooms[step.result];
        int mask = -1;
        if (step.operation == Operation::constant) {
            uniform[step.result] = splat(job.constants[step.a]), mask = 0;
        } else if (step.operation != Operation::operand) {
            operate(step, run.count, registers, room, waiting ? streams[--waiting] : room);
        } else if (const Operand& operand = job.operands[step.a]; operand.steps[3] == 0) {
            with_type(operand, run.start_in(operand),
                      [&](const auto* value) { uniform[step.result] = splat(float(*value)); });
            mask = 0;
        } else if (float* values = in_place(operand, run)) {
            room = values;
        } else {
            read_run(operand, run, room);
        }
        registers[step.result] = {mask ? room : reinterpret_cast<float*>(uniform + step.result), mask};
    }
    Register answer = registers[job.code[job.length - 1].result];
    for (int x = 0; !answer.mask && x < run.count; x += kLanes) store(rooms[0] + x, answer.at(0));
    if (answer.values != target) write_run(job.result, run, answer.mask ? answer.values : rooms[0]);
}

void compute(const FormulaJob& job, int workers) {
    const int frames = job.shape[1], height = job.shape[2], width = job.shape[3];
    const Index cost = Index(width) * ceil_div(job.length, 8);
    for_each_row(job.shape[0] * frames * height, cost, workers, [&](int row) {
        alignas(64) float rooms[kRegisters][kRunLength];
        Floats uniform[kRegisters];
        Register registers[kRegisters];
        for (int i = 0; i < kRegisters; ++i) registers[i] = {rooms[i], -1};
        for (int left = 0, count; left < width; left += count) {
            count = min(kRunLength, width - left);
            if (count > kLanes) count -= count % kLanes;
            compute_run(job,
                        {row / height / frames, row / height % frames, row % height, left, count},
                        rooms, uniform, registers);
        }
    });
}

}  // namespace
}  // namespace rrc
