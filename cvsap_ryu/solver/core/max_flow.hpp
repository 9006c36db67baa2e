// Dinic's maximum flow, for many sources in turn and one sink.
#pragma once

#include "core/graph.hpp"

namespace cvsap {

class MaxFlow {
public:
    // Arc a of the graph is arc 2a here, and 2a + 1 is its reverse.
    MaxFlow(const Graph &graph, int sink)
        : capacity(graph.weight),
          sink_(sink),
          from_(both_ways(graph)),
          out_(graph.node_count, from_),
          residual_(from_.size(), 0),
          level_(graph.node_count, kNone),
          cursor_(graph.node_count) {
        for (size_t arc = 0; arc < capacity.size(); ++arc) residual_[2 * arc] = capacity[arc];
    }

    void clear() {
        for (int arc : carrying_) {
            residual_[2 * arc] = capacity[arc];
            residual_[2 * arc + 1] = 0;
        }
        carrying_.clear();
    }

    void widen(int arc, double width) {
        if (width <= capacity[arc]) return;
        residual_[2 * arc] += width - capacity[arc];
        capacity[arc] = width;
    }

    // Adds up to `wanted` to the flow. If it sends less, `source_side` is a minimum cut.
    double send(int source, double wanted) {
        double sent = 0;
        while (sent < wanted - kTiny && label_levels(source)) sent += push(source, wanted - sent);
        return sent;
    }

    const Ints &source_side() const { return labelled_; }

    // Which nodes can still send to the sink. The others are the largest minimum cut.
    std::vector<char> sink_side() const {
        std::vector<char> found(level_.size(), false);
        Ints pending{sink_};
        found[sink_] = true;
        while (!pending.empty()) {
            const int node = pending.back();
            pending.pop_back();
            for (int arc : out_[node])
                if (residual_[arc ^ 1] > kTiny && !found[to(arc)]) {
                    found[to(arc)] = true;
                    pending.push_back(to(arc));
                }
        }
        return found;
    }

    Reals capacity;

private:
    static constexpr double kTiny = 1e-10;

    static Ints both_ways(const Graph &graph) {
        Ints from;
        for (int arc = 0; arc < graph.arc_count(); ++arc)
            from.insert(from.end(), {graph.tail[arc], graph.head[arc]});
        return from;
    }
    int to(int arc) const { return from_[arc ^ 1]; }

    bool label_levels(int source) {
        for (int node : labelled_) level_[node] = kNone;
        labelled_.assign(1, source);
        level_[source] = cursor_[source] = 0;
        for (size_t next = 0; next < labelled_.size() && level_[sink_] == kNone; ++next)
            for (int arc : out_[labelled_[next]])
                if (residual_[arc] > kTiny && level_[to(arc)] == kNone) {
                    level_[to(arc)] = level_[labelled_[next]] + 1;
                    cursor_[to(arc)] = 0;
                    labelled_.push_back(to(arc));
                }
        return level_[sink_] != kNone;
    }

    // A blocking flow, without recursion: a path may be as long as the graph.
    double push(int source, double wanted) {
        double sent = 0;
        path_.clear();
        while (sent < wanted - kTiny) {
            const int node = path_.empty() ? source : to(path_.back());
            if (node == sink_) {
                sent += augment(wanted - sent);
            } else if (cursor_[node] < out_[node].size() && level_[node] < level_[sink_]) {
                const int arc = out_[node][cursor_[node]];
                if (residual_[arc] > kTiny && level_[to(arc)] == level_[node] + 1)
                    path_.push_back(arc);
                else ++cursor_[node];
            } else if (path_.empty()) {
                break;
            } else {
                ++cursor_[from_[path_.back()]];
                path_.pop_back();
            }
        }
        return sent;
    }

    // Sends along the path, and cuts it back to before its first full arc.
    double augment(double amount) {
        for (int arc : path_) amount = std::min(amount, residual_[arc]);
        for (int arc : path_) {
            if (residual_[arc | 1] == 0) carrying_.push_back(arc / 2);
            residual_[arc] -= amount;
            residual_[arc ^ 1] += amount;
        }
        const auto is_full = [&](int arc) { return residual_[arc] <= kTiny; };
        path_.erase(std::find_if(path_.begin(), path_.end(), is_full), path_.end());
        return amount;
    }

    int sink_;
    Ints from_;
    Groups out_;
    Reals residual_;
    Ints level_, cursor_, labelled_, path_, carrying_;
};

}  // namespace cvsap
