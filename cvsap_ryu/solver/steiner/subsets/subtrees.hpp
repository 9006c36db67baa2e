// The cheapest subtrees that join a set of terminals at a node, less those that no optimal tree
// can hold. The pruning by separators is Iwata and Shigemura's.
//
// A subtree's *zone* has the nodes at which its terminals, or those of one of its branches, can
// be joined for less. The rest of an optimal tree avoids the zone, or it could be made cheaper.
// Every test is strict, so any of several equal subtrees can stand for the others.
#pragma once

#include <deque>

#include "steiner/subsets/completion_bound.hpp"

namespace cvsap::steiner {

// A lone terminal, two subtrees that meet at the node, or one that reaches it by a last arc.
struct Subtree {
    double cost, reduced;
    int node, first = kNone, second = kNone, arc = kNone;
    int family = kNone, cheaper = 0;  // Its zone has so many of its family's nodes.
};

class Subtrees {
public:
    Subtrees(const Problem &problem, std::vector<CompletionBound> duals)
        : completions(std::move(duals)),
          problem_(problem),
          graph_(problem.graph),
          words_((graph_.node_count + 63) / 64),
          distance_(graph_.node_count, kInfinity),
          via_(graph_.node_count),
          kept_as_(graph_.node_count),
          alive_(graph_.node_count),
          state_(graph_.node_count) {}

    // Grows the seeds, which join `set` at different nodes, and appends the outcomes to `all`.
    void spread(TerminalSet set, const std::vector<Subtree> &seeds, double cutoff) {
        list_members(set, members_);
        for (CompletionBound &completion : completions) completion.focus(set, members_);
        if (!find_distances(set, seeds, cutoff) || !find_shared_zone(seeds)) return;
        drop_separated();
        keep_survivors(seeds);
    }

    Ints arcs_of(int subtree) {
        Ints arcs;
        walk(subtree, [&](const Subtree &part) {
            if (part.arc != kNone) arcs.push_back(part.arc);
            return false;
        });
        return arcs;
    }

    size_t bytes() const { return all.size() * sizeof(Subtree) + family_bytes_; }

    std::vector<CompletionBound> completions;
    std::deque<Subtree> all;
    int64_t work = 0;

private:
    using Zone = std::vector<uint64_t>;
    // The subtrees of one set: the zone that they share, and nodes by the cost of joining there.
    struct Family {
        Zone zone;
        Ints nodes;
    };
    enum State : char { kClosed, kOpen, kReached };

    static bool in(const Zone &zone, int node) { return zone[node / 64] >> node % 64 & 1; }

    template <class Stops>
    bool walk(int subtree, Stops stops) {
        for (pending_.assign(1, subtree); !pending_.empty();) {
            const Subtree &part = all[pending_.back()];
            pending_.pop_back();
            if (stops(part)) return true;
            for (int branch : {part.first, part.second})
                if (branch != kNone) pending_.push_back(branch);
        }
        return false;
    }

    // Dijkstra's algorithm, for as long as it can find a subtree within the cutoff. `via_` has a
    // node's last arc, or the complement of its seed's number.
    bool find_distances(TerminalSet set, const std::vector<Subtree> &seeds, double cutoff) {
        for (int node : seen_) distance_[node] = kInfinity;
        seen_.clear(), order_.clear(), queue_.clear();
        int hopeful = 0;
        const auto offer = [&](int node, double length, int via, bool alive) {
            if (length >= distance_[node]) return;
            if (distance_[node] == kInfinity)
                seen_.push_back(node);
            else
                hopeful -= alive_[node];
            distance_[node] = length, via_[node] = via;
            alive_[node] = alive, hopeful += alive;
            queue_.push({length, node});
        };
        for (int seed = 0; seed < int(seeds.size()); ++seed)
            offer(seeds[seed].node, seeds[seed].cost, ~seed, true);
        bool any = false;
        for (double farthest = cutoff; hopeful > 0 && queue_.top().key <= farthest;) {
            const auto [length, node] = queue_.top();
            queue_.pop();
            if (length > distance_[node]) continue;
            hopeful -= alive_[node];
            for (const CompletionBound &completion : completions)
                alive_[node] = alive_[node] && length + completion.rest(node) <= cutoff;
            any |= alive_[node];
            order_.push_back(node);
            if (problem_.is_terminal[node] && !has(set, index_of(node))) farthest = length;
            for (int arc : graph_.out[node])
                offer(graph_.head[arc], length + graph_.weight[arc], arc, alive_[node]);
            work += 20 + graph_.out[node].size();
        }
        return any;
    }

    int index_of(int terminal) const {
        const Ints &terminals = problem_.terminals;
        return std::find(terminals.begin(), terminals.end(), terminal) - terminals.begin();
    }

    void find_zone(int subtree, Zone &zone) const {
        const Family &family = families_[all[subtree].family];
        zone = family.zone;
        for (int at = all[subtree].cheaper; at-- > 0;)
            zone[family.nodes[at] / 64] |= uint64_t(1) << family.nodes[at] % 64;
    }

    // Drops the seeds whose halves enter each other's zones.
    bool find_shared_zone(const std::vector<Subtree> &seeds) {
        zone_.assign(words_, seeds[0].first == kNone ? 0 : ~uint64_t(0));
        if (seeds[0].first == kNone) return true;
        const auto enters = [&](int subtree, const Zone &zone) {
            return walk(subtree, [&](const Subtree &part) { return in(zone, part.node); });
        };
        bool any = false;
        for (int node : order_) {
            if (via_[node] >= 0 || !alive_[node]) continue;
            const Subtree &seed = seeds[~via_[node]];
            work += 200;
            alive_[node] = false;
            find_zone(seed.first, halves_[0]);
            if (enters(seed.second, halves_[0])) continue;
            find_zone(seed.second, halves_[1]);
            if (enters(seed.first, halves_[1])) continue;
            for (int word = 0; word < words_; ++word)
                zone_[word] &= halves_[0][word] | halves_[1][word];
            alive_[node] = true, any = true;
        }
        return any;
    }

    void flood(int from) {
        state_[from] = kReached;
        for (pending_.assign(1, from); !pending_.empty();) {
            const int node = pending_.back();
            pending_.pop_back();
            for (int arc : graph_.in[node])
                if (const int next = graph_.tail[arc]; state_[next] == kOpen) {
                    state_[next] = kReached;
                    pending_.push_back(next);
                }
        }
    }

    // Outside a subtree's zone, its node and all other terminals must still reach the root.
    void drop_separated() {
        work += graph_.arc_count();
        for (int node = 0; node < graph_.node_count; ++node)
            state_[node] = in(zone_, node) ? kClosed : kOpen;
        for (int node : order_) state_[node] = kClosed;
        if (state_[problem_.root()] == kOpen) flood(problem_.root());
        int served = 0;
        auto member = members_.begin();
        for (int end = order_.size(), start = end; end > 0; end = start) {
            while (start > 0 && distance_[order_[start - 1]] == distance_[order_[end - 1]]) {
                const int node = order_[--start];
                if (in(zone_, node)) continue;
                state_[node] = kOpen;
                const auto leads_on = [&](int arc) { return state_[graph_.head[arc]] == kReached; };
                const Span out = graph_.out[node];
                if (node == problem_.root() || std::any_of(out.begin(), out.end(), leads_on))
                    flood(node);
            }
            for (; served < problem_.terminal_count(); ++served) {
                if (member != members_.end() && *member == served)
                    ++member;
                else if (state_[problem_.terminals[served]] != kReached)
                    break;
            }
            for (int at = start; at < end; ++at)
                alive_[order_[at]] &=
                    served == problem_.terminal_count() && state_[order_[at]] == kReached;
        }
    }

    void keep_survivors(const std::vector<Subtree> &seeds) {
        const size_t before = all.size();
        for (int at = 0, cheaper = 0; at < int(order_.size()); ++at) {
            const int node = order_[at], arc = via_[node];
            if (distance_[node] > distance_[order_[cheaper]]) cheaper = at;
            if (arc >= 0) alive_[node] &= alive_[graph_.tail[arc]];
            if (!alive_[node]) continue;
            kept_as_[node] = all.size();
            if (arc < 0) {
                all.push_back(seeds[~arc]);
            } else {
                const int below = kept_as_[graph_.tail[arc]];
                const double reduced = all[below].reduced + completions[0].dual.reduced[arc];
                all.push_back({distance_[node], reduced, node, below, kNone, arc});
            }
            all.back().family = families_.size();
            all.back().cheaper = cheaper;
        }
        if (all.size() == before) return;
        families_.push_back({zone_, {order_.begin(), order_.begin() + all.back().cheaper}});
        family_bytes_ += 2 * sizeof(Family) + 8 * words_ + 4 * all.back().cheaper;
    }

    const Problem &problem_;
    const Graph &graph_;
    int words_;
    std::vector<Family> families_;
    size_t family_bytes_ = 0;
    Reals distance_;
    Ints via_, kept_as_, members_, seen_, order_, pending_;
    Flags alive_;
    std::vector<State> state_;
    Zone zone_, halves_[2];
    ReusedQueue queue_;
};

}  // namespace cvsap::steiner
