// What every compiled function is: datagrams in, datagrams and counts out.
#pragma once

#include <array>
#include <cstdint>
#include <limits>
#include <string>
#include <string_view>
#include <vector>

namespace agent {

using Text = std::string_view;
constexpr double never = std::numeric_limits<double>::infinity();

// In the order of COUNTERS in compiled.py.
enum Count { malformed, passed_on, duplicate, late, mismatched, timed_out, evicted, repeated, kinds };

struct Source {
    uint32_t address;
    uint16_t port;
};

struct Datagrams {
    std::string bytes;
    std::vector<uint32_t> ends;

    // Everything appended to `bytes` since the last call is one datagram.
    void seal() { ends.push_back(uint32_t(bytes.size())); }

    void add(Text data) {
        bytes += data;
        seal();
    }

    void clear() {
        bytes.clear();
        ends.clear();
    }
};

class Function {
public:
    virtual ~Function() = default;
    // False leaves the datagram to the Python side.
    virtual bool receive(Text data, Source source, double now) = 0;
    virtual void end_batch() {}
    virtual void flush(double now) = 0;
    virtual double deadline() const { return never; }

    size_t payload = 0;  // the most that one datagram of output should hold
    Datagrams output;
    std::array<uint32_t, kinds> counts{};
};

}  // namespace agent
