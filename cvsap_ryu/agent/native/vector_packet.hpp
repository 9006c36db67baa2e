// Reading and writing vector packets. docs/agent-protocols.md describes them byte by byte.
#pragma once

#include <algorithm>
#include <cstring>
#include <functional>
#include <optional>

#include "function.hpp"

namespace agent::vectors {

constexpr size_t header_bytes = 24, trailer_bytes = 6, chunk_values = 128, most_chunks = 8192;
constexpr size_t most_terminals = 65535;
constexpr size_t poll_bytes = 30, poll_address_at = 4, poll_port_at = 8, poll_window_at = 10;
constexpr size_t poll_id_at = 14, asked_bytes = 10;
constexpr uint32_t no_id = 0xFFFFFFFF;
constexpr uint16_t in_an_agent = 0x8000;

// The third byte of a packet.
enum Kind : char { plain = 'V', repeat = 'R', urgent = 'U', poll = 'Q', piece = 'P' };
enum Operation : uint8_t { from_terminal, sum, minimum, maximum, mean };

template <class T>
T load(const char* from) {
    char bytes[sizeof(T)];
    std::memcpy(bytes, from, sizeof(T));
    if (__BYTE_ORDER__ == __ORDER_BIG_ENDIAN__) std::reverse(bytes, bytes + sizeof(T));
    T value;
    std::memcpy(&value, bytes, sizeof(T));
    return value;
}

template <class T>
void store(char* to, T value) {
    std::memcpy(to, &value, sizeof(T));
    if (__BYTE_ORDER__ == __ORDER_BIG_ENDIAN__) std::reverse(to, to + sizeof(T));
}

template <class T>
void append(std::string& bytes, T value) {
    char stored[sizeof(T)];
    store(stored, value);
    bytes.append(stored, sizeof(T));
}

// 0 for anything that is not ours, or of another version.
inline char kind_of(Text data) {
    return data.size() >= 4 && data[0] == 'C' && data[1] == 'V' && data[3] == 1 ? data[2] : '\0';
}

struct Header {
    uint64_t round;
    uint32_t length, chunk;

    size_t values() const { return std::min(chunk_values, length - chunk * chunk_values); }
    bool is_last() const { return (chunk + 1) * chunk_values >= length; }

    void append_to(std::string& bytes, char kind) const {
        bytes.append({'C', 'V', kind, 1});
        append(bytes, length);
        append(bytes, round);
        append(bytes, uint64_t(chunk));
    }
};

struct Packet {
    Header header;
    Text values;
    uint8_t operation, waited;
    std::vector<uint32_t> terminals;  // ascending

    // False if it is malformed. Without a trailer, its terminal is `source`.
    bool read(Text data, uint32_t source) {
        if (data.size() < header_bytes) return false;
        const auto length = load<uint32_t>(&data[4]);
        const auto chunk = load<uint64_t>(&data[16]);
        if (length > chunk_values * most_chunks || chunk >= most_chunks ||
            chunk * chunk_values >= length)
            return false;
        header = {load<uint64_t>(&data[8]), length, uint32_t(chunk)};
        const size_t end = header_bytes + 8 * header.values();
        if (data.size() < end) return false;
        values = data.substr(header_bytes, end - header_bytes);
        terminals.clear();
        if (data.size() > end) return read_trailer(data.substr(end));
        operation = from_terminal;
        waited = 0;
        terminals.push_back(source);
        return true;
    }

private:
    bool read_trailer(Text trailer) {
        if (trailer.size() < trailer_bytes) return false;
        operation = uint8_t(trailer[0]);
        waited = uint8_t(trailer[1]);
        const size_t total = load<uint16_t>(&trailer[2]), count = load<uint16_t>(&trailer[4]);
        if (trailer.size() != trailer_bytes + 4 * count) return false;
        for (size_t at = trailer_bytes; at < trailer.size(); at += 4)
            terminals.push_back(load<uint32_t>(&trailer[at]));
        if (operation == from_terminal) return count == 1 && total == 0 && waited == 0;
        if (!std::is_sorted(terminals.begin(), terminals.end()))
            std::sort(terminals.begin(), terminals.end());
        return count && total &&
               std::adjacent_find(terminals.begin(), terminals.end()) == terminals.end();
    }
};

// The terminals follow it, four bytes each.
inline void append_trailer(std::string& bytes, uint8_t operation, uint32_t waited, uint32_t total,
                           size_t count) {
    append(bytes, operation);
    append(bytes, uint8_t(std::min(waited, 255u)));
    append(bytes, uint16_t(total));
    append(bytes, uint16_t(count));
}

}  // namespace agent::vectors
