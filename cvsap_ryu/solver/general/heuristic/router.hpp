// Routes for the members of a tree. A link may be overloaded, at a penalty for each path.
#pragma once

#include "core/random.hpp"
#include "general/distances.hpp"

namespace cvsap {

class Router {
public:
    Router(Distances &distances, Random &random)
        : route(distances.network.member_count()),
          distances_(distances),
          network_(distances.network),
          graph_(network_.graph),
          random_(random),
          room_(network_.pool_capacity),
          reached_(graph_.node_count, kInfinity),
          via_(graph_.node_count) {}

    void lay(int member) {
        for (int arc : route[member]) overload += --room_[network_.pool[arc]] < 0;
    }
    void lift(int member) {
        for (int arc : route[member]) overload -= room_[network_.pool[arc]]++ < 0;
    }
    double length(int member) const {
        double sum = 0;
        for (int arc : route[member]) sum += graph_.weight[arc];
        return sum;
    }

    // A* search for the member's route, which must not be laid. Returns what it costs beyond the
    // shortest distance, penalties included; or infinity, with no route, if that exceeds `slack`.
    double find(int member, int hub, double slack) {
        const Reals &remaining = distances_.to(hub);
        const int source = network_.node[member], target = network_.node[hub];
        route[member].clear();
        for (int node : touched_) reached_[node] = kInfinity;
        touched_.clear();
        heap_.clear();
        level_.clear();
        reach(source, 0, kNone, true);
        while (!level_.empty() || !heap_.empty()) {
            const auto [detour, node] = take_next();
            if (detour > reached_[node]) continue;
            if (node == target) {
                for (int at = target; at != source; at = graph_.tail[via_[at]])
                    route[member].push_back(via_[at]);
                std::reverse(route[member].begin(), route[member].end());
                return detour;
            }
            // A random first arc spreads equally short routes over the network.
            const Span arcs = graph_.out[node];
            for (int left = arcs.size(), index = random_.below(left); left-- > 0;) {
                const int arc = arcs[index], next = graph_.head[arc];
                if (++index == arcs.size()) index = 0;
                double step = std::max(0.0, graph_.weight[arc] + remaining[next] - remaining[node]);
                if (room_[network_.pool[arc]] <= 0) step += penalty;
                if (detour + step <= slack && detour + step < reached_[next])
                    reach(next, detour + step, arc, step == 0);
            }
        }
        return kInfinity;
    }

    // Routes a whole tree: first on shortest paths alone, then with ever longer detours. Routes
    // that are given, but not yet laid, stay for as long as they fit.
    void route_all(const Ints &parent, const Limit &limit) {
        Ints members;
        for (int member = 0; member < network_.root; ++member)
            if (parent[member] != kNone) members.push_back(member);
        std::vector<char> is_given(network_.root);
        for (int member : members) is_given[member] = !route[member].empty(), lay(member);
        const double total = std::accumulate(graph_.weight.begin(), graph_.weight.end(), 0.0);
        penalty = total > 0 ? total / graph_.arc_count() / 1024 : 1;
        for (int pass = 0; pass < kPasses; ++pass, penalty *= 2) {
            random_.shuffle(members);
            for (int member : members) {
                if (is_given[member] && !is_overloaded(member)) continue;
                lift(member);
                find(member, parent[member], kInfinity);
                lay(member);
                distances_.forget_if_large();
            }
            if (overload == 0 || limit.reached()) return;
        }
    }

    std::vector<Ints> route;
    int overload = 0;
    double penalty = 0;

private:
    static constexpr int kPasses = 20;

    bool is_overloaded(int member) const {
        const auto is_short = [&](int arc) { return room_[network_.pool[arc]] < 0; };
        return std::any_of(route[member].begin(), route[member].end(), is_short);
    }

    // Nodes that add no detour skip the heap, so an uncongested search goes straight ahead.
    void reach(int node, double detour, int arc, bool same_level) {
        touched_.push_back(node);
        reached_[node] = detour;
        via_[node] = arc;
        (same_level ? level_ : heap_).push_back({detour, node});
        if (!same_level) std::push_heap(heap_.begin(), heap_.end());
    }
    Label take_next() {
        auto &labels = level_.empty() ? heap_ : level_;
        if (level_.empty()) std::pop_heap(heap_.begin(), heap_.end());
        const Label label = labels.back();
        labels.pop_back();
        return label;
    }

    Distances &distances_;
    const Network &network_;
    const Graph &graph_;
    Random &random_;
    Ints room_;
    Reals reached_;
    Ints via_, touched_;
    std::vector<Label> heap_, level_;
};

}  // namespace cvsap
