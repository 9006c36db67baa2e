// The entry points that compiled.py calls. Each returns null when memory runs out.
#include <netinet/in.h>
#include <sys/socket.h>

#include "statsd_window.hpp"
#include "vector_merger.hpp"

using namespace agent;

// What one call produced. It lasts until the next call. The same fields as _Outcome.
struct Outcome {
    const char* bytes;
    const uint32_t *ends, *declined, *counts;
    uint32_t datagram_count, declined_count, has_counts;
    double deadline;
};

struct Handle {
    std::unique_ptr<Function> function;
    std::vector<uint32_t> declined;
    Outcome outcome;
};

namespace {

template <class Kind, class... Arguments>
Handle* create(Arguments... arguments) try {
    return new Handle{std::make_unique<Kind>(arguments...), {}, {}};
} catch (const std::bad_alloc&) {
    return nullptr;
}

template <class Step>
const Outcome* run(Handle* handle, uint32_t payload, Step step) try {
    Function& function = *handle->function;
    function.payload = payload;
    function.output.clear();
    function.counts = {};
    handle->declined.clear();
    step(function);
    function.end_batch();
    handle->outcome = {function.output.bytes.data(),
                       function.output.ends.data(),
                       handle->declined.data(),
                       function.counts.data(),
                       uint32_t(function.output.ends.size()),
                       uint32_t(handle->declined.size()),
                       function.counts != decltype(function.counts){},
                       function.deadline()};
    return &handle->outcome;
} catch (const std::bad_alloc&) {
    return nullptr;
}

}  // namespace

extern "C" {

Handle* cvsap_statsd(uint32_t most_series, uint32_t most_bytes) {
    return create<statsd::Window>(most_series, most_bytes);
}

Handle* cvsap_vectors(const vectors::Site* site) { return create<vectors::Merger>(*site); }

void cvsap_free(Handle* handle) { delete handle; }

// Takes the datagrams where recvmmsg left them.
const Outcome* cvsap_receive_batch(Handle* handle, uint32_t payload, double now,
                                   const mmsghdr* messages, uint32_t count) {
    return run(handle, payload, [&](Function& function) {
        for (uint32_t index = 0; index < count; ++index) {
            const msghdr& header = messages[index].msg_hdr;
            const auto& name = *static_cast<const sockaddr_in*>(header.msg_name);
            const Text data(static_cast<const char*>(header.msg_iov->iov_base),
                            messages[index].msg_len);
            if (!function.receive(data, {ntohl(name.sin_addr.s_addr), ntohs(name.sin_port)}, now))
                handle->declined.push_back(index);
        }
    });
}

const Outcome* cvsap_receive(Handle* handle, uint32_t payload, double now, const char* data,
                             uint32_t size, uint32_t address, uint32_t port) {
    return run(handle, payload, [&](Function& function) {
        if (!function.receive({data, size}, {address, uint16_t(port)}, now))
            handle->declined.push_back(0);
    });
}

const Outcome* cvsap_flush(Handle* handle, uint32_t payload, double now) {
    return run(handle, payload, [&](Function& function) { function.flush(now); });
}
}
