// The Python module `rrc_gpu._native`. It checks shapes, picks a target and releases the GIL.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <algorithm>
#include <initializer_list>
#include <stdexcept>

#include "processor.h"

namespace nb = nanobind;
using namespace rrc;

namespace {

template <class T>
using Array = nb::ndarray<T, nb::c_contig, nb::device::cpu>;
using Input = Array<const float>;
using Output = Array<float>;
using Axis = nb::ndarray<const int32_t, nb::ndim<1>, nb::c_contig, nb::device::cpu>;
using Strided = nb::ndarray<nb::ndim<4>, nb::device::cpu>;
using StridedInput = nb::ndarray<nb::ro, nb::ndim<4>, nb::device::cpu>;
using NoGil = nb::gil_scoped_release;

void require(bool condition, const char* complaint) {
    if (!condition) throw std::invalid_argument(complaint);
}

template <class AnyArray>
void require_shape(const AnyArray& array, std::initializer_list<Index> shape) {
    require(
        array.ndim() == shape.size() && std::equal(shape.begin(), shape.end(), array.shape_ptr()),
        "an array has the wrong shape");
}

template <class AnyArray>
void require_size(const AnyArray& array, Index size) {
    require(Index(array.size()) == size, "an array has the wrong shape");
}

template <class AnyArray>
Planes planes_of(const AnyArray& array) {
    require(array.ndim() == 4 && array.size() > 0, "planes must be (C, T, H, W)");
    require(array.size() / array.shape(0) <= INT32_MAX, "the image is too large");
    return {array.data(), int(array.shape(0)), int(array.shape(1)), int(array.shape(2)),
            int(array.shape(3))};
}

Grid grid_of(const Axis& frames, const Axis& rows, const Axis& columns, const Planes& planes,
             int patch_size, int patch_depth) {
    auto fits = [&](const Axis& axis, int last) {
        const int32_t *first = axis.data(), *end = first + axis.size();
        return first != end && std::is_sorted(first, end) && *first >= 0 && end[-1] <= last;
    };
    require(patch_size >= 1 && patch_size <= kMaxPatchSize && patch_depth >= 1 &&
                patch_depth <= kMaxPatchPixels / (patch_size * patch_size),
            "the patch size is out of range");
    require(fits(frames, planes.frames - patch_depth) && fits(rows, planes.height - patch_size) &&
                fits(columns, planes.width - patch_size),
            "the grid leaves the image");
    return {frames.data(),      rows.data(),      columns.data(),
            int(frames.size()), int(rows.size()), int(columns.size())};
}

int integer(nb::handle spec, const char* name, int least, int most) {
    const int value = nb::cast<int>(spec.attr(name));
    if (value < least || value > most) {
        throw std::invalid_argument(std::string(name) + " is out of range");
    }
    return value;
}

GroupShape shape_of(nb::handle spec, const Planes& planes) {
    const GroupShape shape{integer(spec, "patch_size", 1, kMaxPatchSize),
                           integer(spec, "patch_depth", 1, planes.frames),
                           integer(spec, "group_size", 1, kMaxGroupSize),
                           integer(spec, "search_radius", 0, kMaxSearchRadius),
                           integer(spec, "frame_radius", 0, kMaxFrameRadius),
                           integer(spec, "tracking_radius", 0, kMaxTrackingRadius)};
    auto offered = [&](int radius) {
        return (std::min(radius, planes.height - shape.patch_size) + 1) *
               (std::min(radius, planes.width - shape.patch_size) + 1);
    };
    const int tracked = std::min(shape.frame_radius, planes.frames - shape.patch_depth);
    require(
        shape.group_size <= offered(shape.search_radius) + tracked * offered(shape.tracking_radius),
        "the image offers too few patches for a group");
    return shape;
}

Taps taps_of(const Input& weights, int first, int step) {
    constexpr int kMost = 64;
    require(weights.ndim() == 2 && weights.size() > 0 && weights.size() <= kMost * kMost &&
                first >= -kMost && first <= kMost && step >= 1 && step <= kMost,
            "the filter is out of range");
    return {weights.data(), int(weights.shape(0)), int(weights.shape(1)), first, step};
}

template <class AnyArray>
Operand operand_of(const AnyArray& array, int cell, const int (&shape)[4]) {
    const nb::dlpack::dtype kinds[] = {nb::dtype<float>(),   nb::dtype<double>(),
                                       nb::dtype<uint8_t>(), nb::dtype<uint16_t>(),
                                       nb::dtype<int16_t>(), nb::dtype<int32_t>()};
    const auto* kind = std::find(std::begin(kinds), std::end(kinds), array.dtype());
    require(kind != std::end(kinds), "an array has the wrong dtype");
    require(cell >= 1 && cell <= 64 && !(cell & (cell - 1)),
            "a cell's side must be a power of two");
    Operand operand{
        const_cast<void*>(static_cast<const void*>(array.data())), Kind(kind - kinds), cell, {}};
    for (int axis = 0; axis < 4; ++axis) {
        const Index side = array.shape(axis), last = (shape[axis] - 1) / (axis < 2 ? 1 : cell);
        require(side == 1 || side == last + 1, "an array has the wrong shape");
        operand.steps[axis] = side == 1 ? 0 : array.stride(axis);
    }
    return operand;
}

void check_instruction(const Instruction& step, size_t operands, size_t constants) {
    const size_t sources = step.operation == Operation::operand    ? operands
                           : step.operation == Operation::constant ? constants
                                                                   : kRegisters;
    require(size_t(step.a) < sources &&
                std::max({size_t(step.result), size_t(step.b), size_t(step.c)}) < kRegisters,
            "the program is out of range");
}

bool has_reference(nb::handle spec) { return nb::cast<bool>(spec.attr("has_reference")); }

Rule rule_of(nb::handle spec) {
    const auto name = nb::cast<std::string>(spec.attr("rule"));
    require(name == "rrc" || name == "wnnm" || name == "nnm", "the rule is unknown");
    return name == "rrc" ? Rule::rrc : name == "wnnm" ? Rule::wnnm : Rule::nnm;
}

class Core {
public:
    Core(const std::string& name, int workers) : workers(std::max(workers, 1)) {
        for (const auto& [known, candidate] : supported_targets()) {
            if (known == name) target = candidate;
        }
        require(target, "this processor cannot run that target");
    }

    void search(Input pixels, Axis frames, Axis rows, Axis columns, Input bandwidth,
                nb::handle spec, Array<int32_t> positions, Output weights) const {
        const Planes guide = planes_of(pixels);
        const GroupShape shape = shape_of(spec, guide);
        const Grid grid =
            grid_of(frames, rows, columns, guide, shape.patch_size, shape.patch_depth);
        require_size(bandwidth, grid.size());
        require_size(positions, grid.size() * shape.group_size);
        require_size(weights, grid.size() * shape.group_size);
        const float nearness = nb::cast<float>(spec.attr("nearness"));
        float* needed = has_reference(spec) ? weights.data() : nullptr;
        NoGil released;
        target->search({guide, grid, shape, nearness, bandwidth.data(), positions.data(), needed},
                       workers);
    }

    // `positions` must come from `search` with the same grid and spec.
    int64_t filter(Input pixels, Axis frames, Axis rows, Axis columns,
                   Array<const int32_t> positions, Input weights, Input sigma, nb::handle spec,
                   Input window, Output sums) const {
        const Planes planes = planes_of(pixels);
        const GroupShape shape = shape_of(spec, planes);
        const Grid grid =
            grid_of(frames, rows, columns, planes, shape.patch_size, shape.patch_depth);
        const auto constants = nb::cast<std::vector<float>>(spec.attr("shrinkage"));
        const Shrinkage shrinkage{rule_of(spec), constants.data(),
                                  integer(spec, "reference_columns", 1, shape.group_size),
                                  nb::cast<float>(spec.attr("reference_gain")),
                                  nb::cast<bool>(spec.attr("centred"))};
        require(int(constants.size()) == planes.count, "each plane needs a shrinkage constant");
        require_size(positions, grid.size() * shape.group_size);
        require_size(weights, grid.size() * shape.group_size);
        require(positions.size() <= INT32_MAX, "the strip is too large");
        require_size(sigma, planes.count * grid.size());
        require_shape(window, {shape.patch_size});
        require_shape(sums, {planes.count + 1, planes.frames, planes.height, planes.width});
        const float* needed = has_reference(spec) ? weights.data() : nullptr;
        NoGil released;
        return target->filter({planes, grid, shape, shrinkage, positions.data(), needed,
                               sigma.data(), window.data(), sums.data()},
                              workers);
    }

    void average(Output sums, Input window) const {
        const Planes planes = planes_of(sums);
        require(window.size() >= 1 && window.size() <= kMaxPatchSize, "the window is out of range");
        NoGil released;
        target->average({sums.data(), planes.count - 1, planes.frames, planes.height, planes.width,
                         window.data(), int(window.size())},
                        workers);
    }

    void residual_power(Input pixels, Input noisy, Axis frames, Axis rows, Axis columns,
                        int patch_size, int patch_depth, Output power) const {
        const Planes planes = planes_of(pixels);
        const Grid grid = grid_of(frames, rows, columns, planes, patch_size, patch_depth);
        require_shape(noisy, {planes.count, planes.frames, planes.height, planes.width});
        require_size(power, planes.count * grid.size());
        NoGil released;
        target->residual_power(
            {planes, planes_of(noisy), grid, patch_size, patch_depth, power.data()}, workers);
    }

    void project(Input pixels, Array<const int16_t> levels, Input table, Input basis, float width,
                 float zero_width, bool soft, Output result) const {
        require(pixels.ndim() == 2 && pixels.size() > 0 && pixels.size() <= INT32_MAX,
                "the plane must be (H, W)");
        const Planes plane{pixels.data(), 1, 1, int(pixels.shape(0)), int(pixels.shape(1))};
        require_shape(pixels, {plane.height / 8 * 8, plane.width / 8 * 8});
        require_shape(levels, {plane.height / 8, plane.width / 8, 8, 8});
        require_shape(table, {8, 8});
        require_shape(basis, {8, 8});
        require_shape(result, {plane.height, plane.width});
        NoGil released;
        target->project({plane, levels.data(), table.data(), basis.data(), width, zero_width, soft,
                         result.data()},
                        workers);
    }

    void halve(Input pixels, Output halved) const {
        const Planes planes = planes_of(pixels);
        require_size(halved, Index(planes.count) * planes.frames * ((planes.height + 1) / 2) *
                                 ((planes.width + 1) / 2));
        NoGil released;
        target->halve({planes, halved.data()}, workers);
    }

    void merge(Input coarse, Input sigma, float detail, float coarse_level, float blur, Output work,
               Output fine) const {
        const Planes planes = planes_of(fine), levels = planes_of(sigma);
        const int height = (planes.height + 1) / 2, width = (planes.width + 1) / 2;
        require_shape(coarse, {planes.count, planes.frames, height, width});
        require_shape(work, {kMergeLayers, height, width});
        const bool is_map = levels.height * levels.width > 1;
        require_shape(sigma,
                      {levels.count > 1 ? planes.count : 1, levels.frames > 1 ? planes.frames : 1,
                       is_map ? height : 1, is_map ? width : 1});
        NoGil released;
        target->merge({planes_of(coarse), levels, detail, coarse_level, blur, planes.height,
                       planes.width, work.data(), fine.data()},
                      workers);
    }

    void resample(Input pixels, Input down, int top, int down_step, Input across, int left,
                  int across_step, Output result) const {
        const Planes planes = planes_of(pixels), size = planes_of(result);
        require_shape(result, {planes.count, planes.frames, size.height, size.width});
        const ResampleJob job{planes,
                              taps_of(down, top, down_step),
                              taps_of(across, left, across_step),
                              size.height,
                              size.width,
                              result.data()};
        NoGil released;
        target->resample(job, workers);
    }

    void mix(Input pixels, Input matrix, Output mixed) const {
        const Planes planes = planes_of(pixels);
        require_shape(matrix, {planes.count, planes.count});
        require_size(mixed, pixels.size());
        NoGil released;
        target->mix({planes, matrix.data(), mixed.data()}, workers);
    }

    void compute(Array<const int32_t> code, Input constants,
                 const std::vector<StridedInput>& operands, const std::vector<int>& cells,
                 Strided result) const {
        require(code.ndim() == 2 && code.shape(0) > 0 && code.shape(1) == 5 &&
                    operands.size() <= kMaxOperands && cells.size() == operands.size(),
                "the program is out of range");
        require(result.size() > 0 && result.size() / result.shape(3) <= INT32_MAX &&
                    result.shape(3) <= INT32_MAX / 2,
                "the image is too large");
        FormulaJob job{reinterpret_cast<const Instruction*>(code.data()),
                       int(code.shape(0)),
                       constants.data(),
                       {},
                       {},
                       {}};
        std::copy_n(result.shape_ptr(), 4, job.shape);
        job.result = operand_of(result, 1, job.shape);
        for (size_t i = 0; i < operands.size(); ++i)
            job.operands[i] = operand_of(operands[i], cells[i], job.shape);
        for (int i = 0; i < job.length; ++i)
            check_instruction(job.code[i], operands.size(), constants.size());
        NoGil released;
        target->compute(job, workers);
    }

    void mark_blank(StridedInput pixels, int run, Array<uint8_t> marks) const {
        require(pixels.size() > 0 && pixels.size() <= INT32_MAX && run >= 2 && run < 255,
                "the image or the run is out of range");
        const int shape[] = {int(pixels.shape(0)), 1, int(pixels.shape(2)), int(pixels.shape(3))};
        require_shape(marks, {shape[2], shape[3]});
        const BlankJob job{operand_of(pixels, 1, shape), shape[0], shape[2], shape[3], run,
                           marks.data()};
        NoGil released;
        target->mark_blank(job, workers);
    }

    Index pack_rows(Array<const uint8_t> rows, Index first, Index stop, Array<uint8_t> filtered,
                    Array<uint8_t> packed) const {
        require(rows.ndim() == 3 && rows.size() > 0 && first >= 0 && first < stop &&
                    stop <= Index(rows.shape(0)),
                "the rows are out of range");
        const Index width = rows.shape(1) * rows.shape(2);
        require_size(filtered, (stop - first) * (width + 1));
        require(packed.size() >= 2 * filtered.size() + 512, "there is no room for the stream");
        NoGil released;
        return target->pack_rows({rows.data(), width, first, stop, int(rows.shape(2)),
                                  stop == Index(rows.shape(0)), filtered.data(), packed.data()});
    }

    int64_t multiply_add_loop(int64_t rounds) const { return target->multiply_add_loop(rounds); }

private:
    const Target* target = nullptr;
    int workers;
};

}  // namespace

NB_MODULE(_native, module) {
    nb::set_leak_warnings(false);  // the command ends without collecting garbage
    module.def("targets", [] {
        std::vector<std::string> names;
        for (const auto& target : supported_targets()) names.push_back(target.first);
        return names;
    });
    // An output that was converted would be a copy, and the result would be lost.
    const auto in = nb::arg();
    const auto out = nb::arg().noconvert();
    nb::class_<Core>(module, "Core")
        .def(nb::init<const std::string&, int>())
        .def("search", &Core::search, in, in, in, in, in, in, out, out)
        .def("filter", &Core::filter, in, in, in, in, in, in, in, in, in, out)
        .def("average", &Core::average, out, in)
        .def("residual_power", &Core::residual_power, in, in, in, in, in, in, in, out)
        .def("project", &Core::project, in, in, in, in, in, in, in, out)
        .def("halve", &Core::halve, in, out)
        .def("merge", &Core::merge, in, in, in, in, in, out, out)
        .def("resample", &Core::resample, in, in, in, in, in, in, in, out)
        .def("mix", &Core::mix, in, in, out)
        .def("compute", &Core::compute, in, in, in, in, out)
        .def("mark_blank", &Core::mark_blank, in, in, out)
        .def("pack_rows", &Core::pack_rows, in, in, in, out, out)
        .def("multiply_add_loop", &Core::multiply_add_loop);
}
