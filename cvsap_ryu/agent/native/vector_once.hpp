// The two guards against counting anything twice: by chunk, and by terminal.
// The collector keeps the same rules, in vectors/once.py.
#pragma once

#include <map>

#include "vector_packet.hpp"

namespace agent::vectors {

// The chunks that were ever opened, as ranges in bounded memory. Beyond `most_ranges` the lowest
// gap is given up, so something very late may be refused, but nothing is ever granted twice.
class Claims {
public:
    bool claim(const Header& header) {
        // The last chunk claims the rest of its round's span, so that rounds in a row join up.
        const Place span = Place(header.round) * most_chunks, start = span + header.chunk;
        Place stop = header.is_last() ? span + most_chunks : start + 1;
        auto above = ranges_.upper_bound(start);
        const auto below = above == ranges_.begin() ? ranges_.end() : std::prev(above);
        const bool has_below = below != ranges_.end(), has_above = above != ranges_.end();
        if ((has_below && below->second > start) || (has_above && above->first < stop)) return false;
        if (has_above && above->first == stop) {
            stop = above->second;
            ranges_.erase(above);
        }
        (has_below && below->second == start ? below->second : ranges_[start]) = stop;
        if (ranges_.size() > most_ranges) {
            const auto second = std::next(ranges_.begin());
            ranges_.begin()->second = second->second;
            ranges_.erase(second);
        }
        return true;
    }

private:
    using Place = unsigned __int128;
    static constexpr size_t most_ranges = 4096;
    std::map<Place, Place> ranges_;
};

// Parts of one chunk, of which no two hold the same terminal.
class Parts {
public:
    // A merged value cannot be taken apart, so a part that overlaps others gets in only if it
    // holds all their terminals and more. Then it replaces them, and no terminal is ever lost.
    bool add(const Packet& packet) {
        const auto& terminals = packet.terminals;
        const auto number = uint32_t(parts_.size());
        if (members_.empty() || members_.back().terminal < terminals.front()) {
            for (const uint32_t terminal : terminals) members_.push_back({terminal, number});
        } else if (!weave_in(terminals, number)) {
            return false;
        }
        parts_.push_back({terminals.front(), uint32_t(terminals.size())});
        values_ += packet.values;
        return true;
    }

    bool holds(uint32_t terminal) const {
        return std::binary_search(members_.begin(), members_.end(), Member{terminal, 0});
    }

    size_t terminals() const { return members_.size(); }
    size_t bytes() const { return values_.capacity() + 8 * (members_.capacity() + parts_.capacity()); }

    void clear() {
        values_.clear();
        members_.clear();
        parts_.clear();
    }

    void append_values(std::string& bytes, uint8_t operation) const {
        // As in NumPy, a NaN wins.
        if (operation == minimum)
            reduce(bytes, [](double a, double b) { return b < a || b != b ? b : a; });
        else if (operation == maximum)
            reduce(bytes, [](double a, double b) { return b > a || b != b ? b : a; });
        else
            reduce(bytes, std::plus<double>());
    }

    void append_terminals(std::string& bytes) const {
        for (const Member& member : members_) append(bytes, member.terminal);
    }

private:
    struct Member {
        uint32_t terminal, part;
        bool operator<(const Member& other) const { return terminal < other.terminal; }
    };
    struct Part {
        uint32_t lowest, size;
    };

    bool weave_in(const std::vector<uint32_t>& terminals, uint32_t number) {
        // Each rival is counted at its lowest terminal, which a superset must hold as well.
        size_t shared = 0, in_rivals = 0;
        for (const uint32_t terminal : terminals) {
            const auto held = std::lower_bound(members_.begin(), members_.end(), Member{terminal, 0});
            if (held == members_.end() || held->terminal != terminal) continue;
            const Part& rival = parts_[held->part];
            if (!std::binary_search(terminals.begin(), terminals.end(), rival.lowest)) return false;
            ++shared;
            if (rival.lowest == terminal) in_rivals += rival.size;
        }
        if (shared != in_rivals || shared == terminals.size()) return false;

        size_t unmoved = members_.size(), free = unmoved + terminals.size() - shared;
        members_.resize(free);
        for (auto terminal = terminals.rbegin(); terminal != terminals.rend(); ++terminal) {
            while (unmoved && members_[unmoved - 1].terminal > *terminal)
                members_[--free] = members_[--unmoved];
            if (unmoved && members_[unmoved - 1].terminal == *terminal) --unmoved;
            members_[--free] = {*terminal, number};
        }
        return true;
    }

    // The parts go by their lowest terminal, so that rounding does not depend on arrival.
    template <class Merge>
    void reduce(std::string& bytes, Merge merge) const {
        const size_t size = values_.size() / parts_.size(), start = bytes.size();
        bytes.append(values_, members_.front().part * size, size);
        char* __restrict result = &bytes[start];
        for (size_t index = 1; index < members_.size(); ++index) {
            const Member member = members_[index];
            if (parts_[member.part].lowest != member.terminal) continue;
            const char* __restrict values = &values_[member.part * size];
            for (size_t at = 0; at < size; at += 8)
                store(result + at, merge(load<double>(result + at), load<double>(values + at)));
        }
    }

    std::vector<Member> members_;  // ascending
    std::vector<Part> parts_;      // replaced ones too, to which no member points
    std::string values_;           // of each part in turn
};

}  // namespace agent::vectors
