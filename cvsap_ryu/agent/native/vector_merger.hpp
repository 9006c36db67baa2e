// The vector functions inside an agent. Each chunk of each round is merged on its own.
//
// A chunk that lacks terminals leaves `height` windows after its oldest value reached any agent.
// Packets say how many windows they have waited already, so timeouts do not add up along a path,
// and a parent always outwaits its children if the terminals send within one window.
#pragma once

#include <memory>
#include <unordered_map>

#include "vector_once.hpp"

namespace agent::vectors {

// The same fields as _Site in vectors/rounds.py.
struct Site {
    double window;
    uint32_t operation, children, terminals, total_terminals, height;
    uint32_t root_address, own_address, most_chunks, most_bytes;
    uint32_t share;  // of the socket's buffer, in chunks for each terminal
};

class Merger final : public Function {
public:
    explicit Merger(const Site& site) : site_(site) {}

    bool receive(Text data, Source source, double now) override {
        // The switch gives a terminal on the agent's own host the root's address.
        if (source.address == site_.root_address) source.address = site_.own_address;
        const char kind = kind_of(data);
        if (kind == piece) return false;
        if (kind == poll && data.size() >= poll_bytes) {
            hold_poll(data, source);
        } else if ((kind != plain && kind != repeat && kind != urgent) ||
                   !packet_.read(data, source.address) ||
                   (kind != plain && packet_.terminals.size() != 1)) {
            ++counts[malformed];
        } else if ((packet_.operation != from_terminal && packet_.operation != site_.operation) ||
                   packet_.terminals.size() > site_.terminals) {
            ++counts[mismatched];
        } else {
            take(kind, now);
        }
        return true;
    }

    // Polls go last: behind the data that they ask about, and without breaking its trains.
    void end_batch() override {
        for (const std::string& data : polls_) output.add(data);
        polls_.clear();
    }

    void flush(double now) override {
        while (!due_.empty() && due_.begin()->first <= now) {
            ++counts[timed_out];
            send(*due_.begin()->second, now == never ? 0 : site_.height);
        }
    }

    double deadline() const override { return due_.empty() ? never : due_.begin()->first; }

private:
    struct Chunk;
    using Deadlines = std::multimap<double, Chunk*>;
    struct Chunk {
        Header header;
        Parts parts;
        uint32_t children, waited;
        Deadlines::iterator due;
    };
    using Key = std::pair<uint64_t, uint32_t>;  // the round and the chunk
    struct Hash {
        size_t operator()(const Key& key) const noexcept {
            return size_t(key.first * 0x9E3779B97F4A7C15u + key.second);
        }
    };
    static constexpr size_t most_spare_bytes = 8 << 20, most_spares = 1024;

    void hold_poll(Text data, Source source) {
        ++counts[passed_on];
        std::string& held = polls_.emplace_back(data);
        // Only the first agent sees where the sender is, and so where the answer must go.
        if (load<uint16_t>(&held[poll_port_at]) == 0) {
            store(&held[poll_address_at], source.address);
            store(&held[poll_port_at], source.port);
        }
        store(&held[poll_window_at],
              uint16_t(std::min<uint32_t>(load<uint16_t>(&held[poll_window_at]), site_.share)));
        const auto id = load<uint32_t>(&held[poll_id_at]);
        const uint32_t terminal = id == no_id ? load<uint32_t>(&held[poll_address_at]) : id;
        // What only waits here for other terminals need not be repeated.
        for (size_t at = poll_bytes; at + asked_bytes <= held.size(); at += asked_bytes) {
            const auto index = load<uint16_t>(&held[at + 8]);
            const auto found = open_.find({load<uint64_t>(&held[at]), index});
            if (found != open_.end() && found->second->parts.holds(terminal))
                store(&held[at + 8], uint16_t(index | in_an_agent));
        }
    }

    void take(char kind, double now) {
        Chunk* const chunk = find_or_open(now);
        counts[repeated] += kind != plain;
        if (kind == urgent || (kind == repeat && !chunk)) pass_on(kind);
        if (!chunk) {
            counts[late] += kind == plain;
            return;
        }
        const size_t bytes_before = chunk->parts.bytes();
        if (chunk->parts.terminals() + packet_.terminals.size() > most_terminals ||
            !chunk->parts.add(packet_)) {
            counts[duplicate] += kind == plain;
            return;
        }
        held_bytes_ += chunk->parts.bytes() - bytes_before;
        chunk->waited = std::max<uint32_t>(chunk->waited, packet_.waited);
        // A repeat is one terminal's, and says nothing of the rest below the same child.
        chunk->children += kind == plain;
        if (chunk->children >= site_.children || chunk->parts.terminals() >= site_.terminals)
            send(*chunk, 0);
        while (open_.size() > site_.most_chunks || held_bytes_ > site_.most_bytes) {
            ++counts[evicted];
            send(*due_.begin()->second, 0);
        }
    }

    // Null if the chunk has left, or is open with another length.
    Chunk* find_or_open(double now) {
        const Key key{packet_.header.round, packet_.header.chunk};
        if (const auto found = open_.find(key); found != open_.end())
            return found->second->header.length == packet_.header.length ? found->second.get() : nullptr;
        if (!opened_.claim(packet_.header)) return nullptr;
        auto& chunk = open_[key];
        if (spares_.empty()) {
            chunk = std::make_unique<Chunk>();
        } else {
            chunk = std::move(spares_.back());
            spares_.pop_back();
            spare_bytes_ -= chunk->parts.bytes();
        }
        held_bytes_ += chunk->parts.bytes();
        const uint32_t windows = site_.height - std::min<uint32_t>(packet_.waited, site_.height - 1);
        chunk->header = packet_.header;
        chunk->children = chunk->waited = 0;
        chunk->due = due_.emplace_hint(due_.end(), now + windows * site_.window, chunk.get());
        return chunk.get();
    }

    void pass_on(char kind) {
        ++counts[passed_on];
        packet_.header.append_to(output.bytes, kind);
        output.bytes += packet_.values;
        append_trailer(output.bytes, uint8_t(site_.operation), 0, site_.total_terminals, 1);
        append(output.bytes, packet_.terminals.front());
        output.seal();
    }

    void send(Chunk& chunk, uint32_t waited) {
        chunk.header.append_to(output.bytes, plain);
        chunk.parts.append_values(output.bytes, uint8_t(site_.operation));
        append_trailer(output.bytes, uint8_t(site_.operation), std::max(waited, chunk.waited),
                       site_.total_terminals, chunk.parts.terminals());
        chunk.parts.append_terminals(output.bytes);
        output.seal();

        due_.erase(chunk.due);
        auto spare = std::move(open_.extract({chunk.header.round, chunk.header.chunk}).mapped());
        const size_t bytes = spare->parts.bytes();
        held_bytes_ -= bytes;
        if (spare_bytes_ + bytes <= most_spare_bytes && spares_.size() < most_spares) {
            spare->parts.clear();
            spare_bytes_ += bytes;
            spares_.push_back(std::move(spare));
        }
    }

    const Site site_;
    Packet packet_;
    std::unordered_map<Key, std::unique_ptr<Chunk>, Hash> open_;
    Deadlines due_;
    Claims opened_;
    std::vector<std::unique_ptr<Chunk>> spares_;  // so that the usual chunk allocates no buffer
    size_t held_bytes_ = 0, spare_bytes_ = 0;
    std::vector<std::string> polls_;
};

}  // namespace agent::vectors
