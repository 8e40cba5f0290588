// Serves the core's steps on standard input and output, for a platform with no Python at hand.
// remote.py is the other end. A message is a count of arrays, then each one's size and bytes.
#include <atomic>
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <map>
#include <new>
#include <thread>

#if defined(_WIN32)
#include <fcntl.h>
#include <io.h>
#endif

#include "processor.h"
#include "threads.h"

using namespace rrc;

namespace {

using Message = std::vector<std::vector<char>>;

void require(bool condition, const char* complaint) {
    if (condition) return;
    std::fprintf(stderr, "driver: %s\n", complaint);
    std::fflush(stderr);
    std::_Exit(1);
}

bool flushes_denormals() {
    volatile float tiny = 1e-30f;
    volatile float product = tiny * 1e-10f;
    return product == 0;
}

// The steps give the right answer on one thread too, so they cannot show that helpers start.
void check_helpers() {
    constexpr int kThreads = 3;
    const auto deadline = std::chrono::steady_clock::now() + std::chrono::minutes(1);
    std::atomic<int> arrived{0};
    bool caught = false;
    try {
        parallel_for(kThreads, kThreads, [&](int) {
            for (++arrived; arrived < kThreads; std::this_thread::yield()) {
                require(std::chrono::steady_clock::now() < deadline, "no helper took a task");
            }
            require(flushes_denormals(), "a task keeps denormals");
            throw std::bad_alloc();
        });
    } catch (const std::bad_alloc&) {
        caught = true;
    }
    require(caught, "a task's exception was lost");
    require(!flushes_denormals(), "the caller has lost its denormals");
}

bool receive(Message& message) {
    auto read = [](void* place, size_t size) { return std::fread(place, 1, size, stdin) == size; };
    uint64_t size;
    if (!read(&size, sizeof size)) return false;
    message.assign(size, {});
    for (auto& array : message) {
        if (!read(&size, sizeof size)) return false;
        array.resize(size);
        if (!read(array.data(), size)) return false;
    }
    return true;
}

void send(const Message& message) {
    auto write_size = [](uint64_t size) { std::fwrite(&size, sizeof size, 1, stdout); };
    write_size(message.size());
    for (const auto& array : message) {
        write_size(array.size());
        std::fwrite(array.data(), 1, array.size(), stdout);
    }
    std::fflush(stdout);
}

// Hands out a message's arrays in order. Braces evaluate from left to right.
struct Arguments {
    Message::iterator next;

    template <class T = float>
    T* array() {
        auto& bytes = *next++;
        return bytes.empty() ? nullptr : reinterpret_cast<T*>(bytes.data());
    }
    float real() { return float(*array<double>()); }
    int integer() { return int(*array<double>()); }
    std::string text() {
        const auto& bytes = *next++;
        return {bytes.begin(), bytes.end()};
    }
    Planes planes() { return {array(), integer(), integer(), integer(), integer()}; }
    Grid grid() {
        return {array<int32_t>(), array<int32_t>(), array<int32_t>(),
                integer(),        integer(),        integer()};
    }
    GroupShape shape() {
        return {integer(), integer(), integer(), integer(), integer(), integer()};
    }
    Taps taps() { return {array(), integer(), integer(), integer(), integer()}; }
    Operand operand() {
        return {array<char>(),
                Kind(integer()),
                integer(),
                {integer(), integer(), integer(), integer()}};
    }
    Shrinkage shrinkage() {
        const std::map<std::string, Rule> rules{
            {"rrc", Rule::rrc}, {"wnnm", Rule::wnnm}, {"nnm", Rule::nnm}};
        return {rules.at(text()), array(), integer(), real(), bool(integer())};
    }
};

void run_step(Message& message) {
    Arguments in{message.begin()};
    const std::string step = in.text();
    const Target& target = *supported_targets().at(in.integer()).second;
    const int workers = in.integer();
    if (step == "search") {
        target.search({in.planes(), in.grid(), in.shape(), in.real(), in.array(),
                       in.array<int32_t>(), in.array()},
                      workers);
    } else if (step == "filter") {
        target.filter({in.planes(), in.grid(), in.shape(), in.shrinkage(), in.array<int32_t>(),
                       in.array(), in.array(), in.array(), in.array()},
                      workers);
    } else if (step == "average") {
        AverageJob job{nullptr,      in.integer() - 1, in.integer(), in.integer(),
                       in.integer(), in.array(),       in.integer()};
        job.sums = in.array();
        target.average(job, workers);
    } else if (step == "residual_power") {
        target.residual_power(
            {in.planes(), in.planes(), in.grid(), in.integer(), in.integer(), in.array()}, workers);
    } else if (step == "project") {
        target.project({in.planes(), in.array<int16_t>(), in.array(), in.array(), in.real(),
                        in.real(), bool(in.integer()), in.array()},
                       workers);
    } else if (step == "halve") {
        target.halve({in.planes(), in.array()}, workers);
    } else if (step == "merge") {
        target.merge({in.planes(), in.planes(), in.real(), in.real(), in.real(), in.integer(),
                      in.integer(), in.array(), in.array()},
                     workers);
    } else if (step == "resample") {
        target.resample({in.planes(), in.taps(), in.taps(), in.integer(), in.integer(), in.array()},
                        workers);
    } else if (step == "mix") {
        target.mix({in.planes(), in.array(), in.array()}, workers);
    } else if (step == "compute") {
        FormulaJob job{in.array<Instruction>(),
                       in.integer(),
                       in.array(),
                       {in.integer(), in.integer(), in.integer(), in.integer()},
                       {},
                       {}};
        for (int i = 0, count = in.integer(); i < count; ++i) job.operands[i] = in.operand();
        job.result = in.operand();
        job.result.values = in.array<char>();
        target.compute(job, workers);
    } else {
        require(false, "the step is unknown");
    }
}

}  // namespace

int main() {
#if defined(_WIN32)
    _setmode(0, _O_BINARY);
    _setmode(1, _O_BINARY);
#endif
    check_helpers();
    Message message;
    for (const auto& [name, target] : supported_targets()) {
        message.emplace_back(name.begin(), name.end());
    }
    send(message);
    for (int calls = 0; receive(message); ++calls) {
        if (calls % 7) {
            run_step(message);
        } else {
            // A second caller at the same time, whose thread then ends and frees its scratch.
            Message copy = message;
            std::thread rival([&] { run_step(copy); });
            run_step(message);
            rival.join();
            require(copy == message, "two callers at once got different results");
        }
        send(message);
    }
}
