// Packs a band of a PNG's rows: Paeth's filter, then deflate with runs as the only matches.
#pragma once

#include "simd.h"
#include "threads.h"

namespace rrc {
namespace {

constexpr int kSymbols = 286, kEndOfBlock = 256, kLongestCode = 14;
constexpr int kShortestRun = 3, kLongestRun = 258;
constexpr Index kBlockBytes = 1 << 15;  // which share one code

class BitWriter {
public:
    explicit BitWriter(uint8_t* start) : next(start) {}

    // Up to 56 bits at once. This writes eight bytes, of which it keeps the whole ones.
    void put(uint64_t value, int count) {
        bits |= value << used, used += count;
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
        store(next, __builtin_bswap64(bits));
#else
        store(next, bits);
#endif
        next += used / 8, bits >>= used & 56, used %= 8;
    }

    uint8_t* aligned() {
        put(0, -used & 7);
        return next;
    }

private:
    uint8_t* next;
    uint64_t bits = 0;
    int used = 0;
};

struct Code {
    uint8_t lengths[kSymbols];
    uint16_t words[kSymbols];
};

// Huffman's, from two queues. While it is too deep, the rare symbols count as more common.
void fit_lengths(const uint32_t* counts, uint8_t* lengths) {
    int order[kSymbols], used = 0;
    for (int symbol = 0; symbol < kSymbols; ++symbol) {
        lengths[symbol] = 0;
        if (!counts[symbol]) continue;
        int at = used++;
        for (; at && counts[order[at - 1]] > counts[symbol]; --at) order[at] = order[at - 1];
        order[at] = symbol;
    }
    for (uint32_t least = 1;; least *= 2) {
        uint32_t weights[2 * kSymbols];
        int parents[2 * kSymbols], depths[2 * kSymbols], leaf = 0, inner = used, deepest = 0;
        for (int i = 0; i < used; ++i) weights[i] = max(counts[order[i]], least);
        for (int node = used; node < 2 * used - 1; ++node) {
            weights[node] = 0;
            for (int child = 0; child < 2; ++child) {
                const bool is_leaf = leaf < used && (inner == node || weights[leaf] <= weights[inner]);
                const int lightest = is_leaf ? leaf++ : inner++;
                weights[node] += weights[lightest], parents[lightest] = node;
            }
        }
        depths[2 * used - 2] = 0;
        for (int node = 2 * used - 3; node >= 0; --node) {
            depths[node] = depths[parents[node]] + 1;
            deepest = max(deepest, depths[node]);
        }
        for (int i = 0; i < used; ++i) lengths[order[i]] = uint8_t(depths[i]);
        if (deepest <= kLongestCode) return;
    }
}

uint16_t reversed(uint32_t word, int length) {
    uint32_t result = 0;
    for (int bit = 0; bit < length; ++bit) result |= (word >> bit & 1) << (length - 1 - bit);
    return uint16_t(result);
}

void assign_words(Code& code) {
    uint32_t starts[kLongestCode + 2] = {};
    for (uint8_t length : code.lengths) starts[length + 1] += length > 0;
    for (int length = 2; length <= kLongestCode; ++length)
        starts[length] = (starts[length - 1] + starts[length]) << 1;
    for (int symbol = 0; symbol < kSymbols; ++symbol) {
        const int length = code.lengths[symbol];
        code.words[symbol] = length ? reversed(starts[length]++, length) : 0;
    }
}

// The code of the lengths is fixed: four bits each for 0 to 14, and for a long run of zeros.
void write_header(const Code& code, BitWriter& out) {
    constexpr int kOrder[] = {16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1};
    out.put(2 << 1, 3), out.put(kSymbols - 257, 5), out.put(0, 5), out.put(18 - 4, 4);
    for (int symbol : kOrder) out.put(symbol == 16 || symbol == 17 ? 0 : 4, 3);
    for (int symbol = 0; symbol < kSymbols;) {
        int zeros = 0;
        while (symbol + zeros < kSymbols && zeros < 138 && !code.lengths[symbol + zeros]) ++zeros;
        if (zeros >= 11) {
            out.put(15 | (zeros - 11) << 4, 11), symbol += zeros;
        } else {
            out.put(reversed(code.lengths[symbol++], 4), 4);
        }
    }
    out.put(reversed(1, 4), 4);  // the one distance, 1, takes a bit
}

struct RunSymbol {
    int symbol, extra, extra_bits;
};

RunSymbol symbol_of(int run) {
    if (run == kLongestRun) return {285, 0, 0};
    const int beyond = run - kShortestRun, bits = max(29 - __builtin_clz(beyond | 1), 0);
    return {257 + 4 * bits + (beyond >> bits), beyond & ((1 << bits) - 1), bits};
}

struct Match {
    int32_t start, length;
};

void write_block(const uint8_t* bytes, int count, Match* matches, BitWriter& out) {
    int found = 0;
    uint32_t counts[4][kSymbols] = {};
    // Four equal bytes are a literal and the shortest match.
    for (int at = 0; at + 8 <= count;) {
        const uint64_t word = load<uint64_t>(bytes + at), steps = word ^ word >> 8;
        const uint64_t triples = steps | steps >> 8 | steps >> 16 | ~uint64_t(0) << 40;
        const uint64_t zeros = (triples - 0x0101010101010101) & ~triples & 0x8080808080808080;
        if (!zeros) {
            at += 5;
            continue;
        }
        const int start = at + __builtin_ctzll(zeros) / 8 + 1, most = min(count - start, kLongestRun);
        int length = 0;
        while (length < most && bytes[start + length] == bytes[start - 1]) ++length;
        if (length >= kShortestRun) matches[found++] = {start, length};
        at = start + max(length - 1, 0);
    }
    matches[found] = {count, 0};
    for (int at = 0; at < count; ++at) ++counts[at % 4][bytes[at]];
    for (int symbol = 0; symbol < kEndOfBlock; ++symbol)
        counts[0][symbol] += counts[1][symbol] + counts[2][symbol] + counts[3][symbol];
    for (int i = 0; i < found; ++i) {
        counts[0][bytes[matches[i].start]] -= matches[i].length;
        ++counts[0][symbol_of(matches[i].length).symbol];
    }
    counts[0][kEndOfBlock] = 1;
    Code code;
    fit_lengths(counts[0], code.lengths), assign_words(code), write_header(code, out);
    BitWriter own = out;  // so that it stays in registers
    for (int i = 0, at = 0; i <= found; at += matches[i++].length) {
        for (const int stop = matches[i].start; at < stop;) {
            uint64_t bits = 0;
            int length = 0;
            const int taken = stop - at >= 4 ? 4 : 1;
            for (int k = 0; k < taken; ++k, ++at)
                bits |= uint64_t(code.words[bytes[at]]) << length, length += code.lengths[bytes[at]];
            own.put(bits, length);
        }
        const auto [symbol, extra, extra_bits] =
            i < found ? symbol_of(matches[i].length) : RunSymbol{kEndOfBlock, 0, -1};
        own.put(code.words[symbol] | extra << code.lengths[symbol], code.lengths[symbol] + extra_bits + 1);
    }
    out = own;
}

void filter_row(const uint8_t* __restrict row, const uint8_t* __restrict above, Index width,
                int pixel, uint8_t* __restrict out) {
    *out++ = above ? 4 : 1;
    for (Index x = 0; x < pixel; ++x) out[x] = uint8_t(row[x] - (above ? above[x] : 0));
    for (Index x = pixel; !above && x < width; ++x) out[x] = uint8_t(row[x] - row[x - pixel]);
    for (Index x = pixel; above && x < width; ++x) {
        const int16_t left = row[x - pixel], up = above[x], corner = above[x - pixel];
        const int16_t low = min(left, up), high = max(left, up);
        const int16_t pivot = int16_t(3 * corner - left - up);
        out[x] = uint8_t(row[x] - (pivot <= low ? high : high <= pivot ? low : corner));
    }
}

// The stream ends on a byte, with an empty stored block, so that the next band's can follow.
Index pack_rows(const PackJob& job) {
    for (Index y = job.first; y < job.stop; ++y) {
        const uint8_t* row = job.rows + y * job.width;
        filter_row(row, y ? row - job.width : nullptr, job.width, job.pixel,
                   job.filtered + (y - job.first) * (job.width + 1));
    }
    const Index size = (job.stop - job.first) * (job.width + 1);
    Match* matches = scratch<Match>(Slot::line, kBlockBytes / kShortestRun + 1);
    BitWriter out(job.packed);
    for (Index start = 0; start < size; start += kBlockBytes)
        write_block(job.filtered + start, int(min(kBlockBytes, size - start)), matches, out);
    out.put(job.is_last, 3), out.aligned(), out.put(0xffff0000, 32);
    return out.aligned() - job.packed;
}

}  // namespace
}  // namespace rrc
