// Simulated annealing on the set of a tree's nodes, for symmetric problems with many edges a node.
// There, paths are short and a tree is little more than its choice of forks.
#pragma once

#include <cmath>

#include "steiner/heuristics/shortest_paths.hpp"

namespace cvsap::steiner {

// A set costs its minimum spanning forest, and a penalty for each further part.
class NodeAnnealing {
public:
    static bool suits(const Problem &problem, const Tree &tree) {
        return problem.symmetric && problem.graph.arc_count() >= 7 * problem.graph.node_count &&
               !tree.arcs.empty() && tree.arcs.size() < 500;
    }

    NodeAnnealing(const Problem &problem, const Tree &start)
        : problem_(problem),
          graph_(problem.graph),
          inside_(graph_.node_count, false),
          leader_(graph_.node_count) {
        for (int arc : start.arcs) {
            penalty_ = std::max(penalty_, 2 * graph_.weight[arc]);
            for (int node : {graph_.tail[arc], graph_.head[arc]})
                if (!inside_[node]) weigh(node, kNone, kInfinity), change(node, kNone);
        }
        typical_ = start.cost / start.arcs.size();
        best_ = start;
        cost_ = weigh(kNone, kNone, kInfinity);
    }

    Tree run(int moves, Random &random, const Limit &limit) {
        constexpr double kHot = 0.25;
        const double hot = typical_ * kHot * std::pow(0.2, random.unit());
        for (int move = 0; move < moves && (move % 256 || !limit.reached()); ++move) {
            const int kind = forks_.empty() ? 0 : random.below(8);
            const int gone = kind == 0 ? kNone : random.pick(forks_);
            const int added = kind == 1 ? kNone : outsider_near(gone, random);
            if (added == kNone && kind != 1) continue;
            const double most = cost_ - hot * (1 - 0.8 * move / moves) * std::log(random.unit());
            const double cost = weigh(added, gone, most);
            if (cost > most) continue;
            change(added, gone);
            cost_ = cost;
            if (cost < best_.cost) remember();
        }
        return best_;
    }

private:
    struct Edge {
        double cost;
        int one, other, arc;
        bool operator<(const Edge &rival) const { return cost < rival.cost; }
    };

    // A neighbour of a node in the set, which is next to `node` if that is given.
    int outsider_near(int node, Random &random) const {
        int anchor = random.pick(forks_.empty() || random.below(2) ? problem_.terminals : forks_);
        if (node != kNone) {
            int seen = 0;
            for (const Edge &near : edges_)
                if ((near.one == node || near.other == node) && random.below(++seen) == 0)
                    anchor = near.one ^ near.other ^ node;
        }
        const Span out = graph_.out[anchor];
        const int found = graph_.head[out[random.below(out.size())]];
        return inside_[found] ? kNone : found;
    }

    int find(int node) {
        while (leader_[node] != node) node = leader_[node] = leader_[leader_[node]];
        return node;
    }

    // Kruskal's algorithm on the set with one node more and one less. It gives up above `most`.
    double weigh(int added, int gone, double most) {
        star_.clear();
        if (added != kNone) {
            for (int arc : graph_.out[added])
                if (inside_[graph_.head[arc]] && graph_.head[arc] != gone)
                    star_.push_back({graph_.weight[arc], added, graph_.head[arc], arc});
            if (star_.size() < 2 && most < kInfinity) return kInfinity;
            std::sort(star_.begin(), star_.end());
            leader_[added] = added;
        }
        for (const Ints *nodes : {&problem_.terminals, &std::as_const(forks_)})
            for (int node : *nodes) leader_[node] = node;
        int missing =
            problem_.terminal_count() + forks_.size() + (added != kNone) - (gone != kNone) - 1;
        double cost = 0;
        auto old = edges_.begin(), fresh = star_.begin();
        while (missing > 0 && (old != edges_.end() || fresh != star_.end())) {
            const Edge &edge =
                fresh == star_.end() || (old != edges_.end() && *old < *fresh) ? *old++ : *fresh++;
            if (edge.one == gone || edge.other == gone) continue;
            const int one = find(edge.one), other = find(edge.other);
            if (one == other) continue;
            leader_[one] = other;
            cost += edge.cost, --missing;
        }
        return cost + missing * penalty_;
    }

    // Carries out the move that was weighed last.
    void change(int added, int gone) {
        if (gone != kNone) {
            inside_[gone] = false;
            forks_.erase(std::find(forks_.begin(), forks_.end(), gone));
            const auto is_lost = [&](const Edge &edge) {
                return edge.one == gone || edge.other == gone;
            };
            edges_.erase(std::remove_if(edges_.begin(), edges_.end(), is_lost), edges_.end());
        }
        if (added == kNone) return;
        inside_[added] = true;
        if (!problem_.is_terminal[added]) forks_.push_back(added);
        const auto middle = edges_.insert(edges_.end(), star_.begin(), star_.end());
        std::inplace_merge(edges_.begin(), middle, edges_.end());
    }

    void remember() {
        DisjointSets parts(graph_.node_count);
        Ints arcs;
        for (const Edge &edge : edges_)
            if (parts.find(edge.one) != parts.find(edge.other))
                parts.unite(edge.one, edge.other), arcs.push_back(edge.arc);
        if (arcs.size() + 1 == problem_.terminals.size() + forks_.size())
            best_ = tree_within(problem_, arcs);
    }

    const Problem &problem_;
    const Graph &graph_;
    Flags inside_;
    Ints leader_, forks_;             // The nodes of the set that are no terminals.
    std::vector<Edge> edges_, star_;  // Those within the set, and those of a new node; both sorted.
    double penalty_ = 0, typical_, cost_;
    Tree best_;
};

}  // namespace cvsap::steiner
