// Local search on the trees of a symmetric problem, with the moves of Uchoa and Werneck. A *key*
// node is a terminal or a fork, and a key path leads from one up to the next.
#pragma once

#include "steiner/heuristics/shortest_paths.hpp"

namespace cvsap::steiner {

// A move proposes a set of nodes. The tree is their minimum spanning tree, less its bare branches.
class LocalSearch {
public:
    LocalSearch(const Problem &problem, const Reals &weight)
        : problem_(problem),
          graph_(problem.graph),
          weight_(weight),
          shape_(graph_.node_count),
          trial_(graph_.node_count),
          distance_(graph_.node_count, kInfinity),
          via_(graph_.node_count),
          group_(graph_.node_count, kNone),
          wanted_(graph_.node_count, false) {}

    Tree improve(const Tree &start, Random &random, const Limit &limit) {
        Ints nodes;
        for (int arc : start.arcs) nodes.insert(nodes.end(), {graph_.tail[arc], graph_.head[arc]});
        if (!adopt(nodes)) return start;
        Ints turns(graph_.node_count);
        std::iota(turns.begin(), turns.end(), 0);
        random.shuffle(turns);
        for (size_t turn = 0, idle = 0; idle < turns.size(); ++turn, ++idle) {
            if (turn % 64 == 0 && limit.reached()) break;
            const int node = turns[turn % turns.size()];
            if (holds(node) ? exchange(node) || eliminate(node, random) : insert(node)) idle = 0;
        }
        Tree tree{{}, 0};
        for (size_t place = 1; place < shape_.order.size(); ++place) {
            tree.arcs.push_back(shape_.up[shape_.order[place]]);
            tree.cost += graph_.weight[tree.arcs.back()];
        }
        return tree;
    }

private:
    // In `order`, each node is followed by the rest of its subtree.
    struct Shape {
        explicit Shape(int nodes) : up(nodes), place(nodes, kNone), size(nodes), children(nodes) {}
        Ints up, place, size, children, order;
        double cost = kInfinity;
    };
    static constexpr int kDropped = -2, kMostNeighbours = 6, kMostStarts = 80;

    bool holds(int node) const { return shape_.place[node] != kNone; }
    int parent(int node) const { return graph_.head[shape_.up[node]]; }
    bool is_key(int node) const { return problem_.is_terminal[node] || shape_.children[node] > 1; }

    void offer(int node, double length, int arc) {
        if (length >= distance_[node]) return;
        if (distance_[node] == kInfinity) seen_.push_back(node);
        distance_[node] = length, via_[node] = arc;
        queue_.push({length, node});
    }

    void forget_search() {
        for (int node : seen_) distance_[node] = kInfinity;
        seen_.clear();
        queue_.clear();
    }

    // Takes the tree on these nodes, which are connected, if it is cheaper.
    bool adopt(const Ints &nodes) {
        for (int node : nodes) wanted_[node] = true;
        Ints spanned;
        forget_search();
        for (offer(problem_.root(), 0, kNone); !queue_.empty();) {
            const int node = queue_.top().node;
            queue_.pop();
            if (!std::exchange(wanted_[node], false)) continue;
            spanned.push_back(node);
            trial_.up[node] = via_[node];
            trial_.size[node] = trial_.children[node] = 0;
            for (int arc : graph_.in[node])
                if (wanted_[graph_.tail[arc]]) offer(graph_.tail[arc], weight_[arc], arc);
        }
        trial_.cost = 0;
        for (size_t at = spanned.size(); at-- > 1;) {
            const int node = spanned[at], above = graph_.head[trial_.up[node]];
            if (!trial_.size[node] && !problem_.is_terminal[node]) continue;
            trial_.size[above] += ++trial_.size[node];
            ++trial_.children[above];
            trial_.cost += weight_[trial_.up[node]];
        }
        if (spanned.empty() || trial_.cost >= shape_.cost * (1 - 1e-12)) return false;
        for (int node : trial_.order) trial_.place[node] = kNone;
        trial_.order.resize(++trial_.size[problem_.root()]);
        Ints &next_place = via_;
        for (int node : spanned) {
            if (!trial_.size[node]) continue;
            int place = 0;
            if (node != problem_.root()) {
                place = next_place[graph_.head[trial_.up[node]]];
                next_place[graph_.head[trial_.up[node]]] += trial_.size[node];
            }
            trial_.order[trial_.place[node] = place] = node;
            next_place[node] = place + 1;
        }
        std::swap(shape_, trial_);
        return true;
    }

    void assign(int node, int group) {
        group_[node] = group;
        grouped_.push_back(node);
    }

    double drop_key_path(int node) {
        double cost = weight_[shape_.up[node]];
        for (node = parent(node); !is_key(node); node = parent(node)) {
            assign(node, kDropped);
            cost += weight_[shape_.up[node]];
        }
        return cost;
    }

    bool exchange(int node) {
        return node != problem_.root() && is_key(node) && reconnect({node}, drop_key_path(node));
    }

    bool eliminate(int node, Random &random) {
        if (problem_.is_terminal[node] || !is_key(node)) return false;
        double saved = drop_key_path(node);
        assign(node, kDropped);
        Ints tops;
        const int end = shape_.place[node] + shape_.size[node];
        for (int place = shape_.place[node] + 1; place < end; place += shape_.size[tops.back()]) {
            while (!is_key(shape_.order[place])) ++place;
            tops.push_back(shape_.order[place]);
            saved += drop_key_path(tops.back());
        }
        random.shuffle(tops);
        return reconnect(tops, saved);
    }

    bool is_below(int node, int top) const {
        return unsigned(shape_.place[node] - shape_.place[top]) < unsigned(shape_.size[top]);
    }

    // A new path seldom begins far from where the old one did.
    Ints top_of_subtree(int top) const {
        Ints found{top};
        for (size_t next = 0; next < found.size() && found.size() < kMostStarts; ++next) {
            const int first = shape_.place[found[next]], end = first + shape_.size[found[next]];
            for (int place = first + 1; place < end; place += shape_.size[found.back()])
                found.push_back(shape_.order[place]);
        }
        return found;
    }

    // Joins each loose subtree to the nearest other part, for less than `budget` in all.
    bool reconnect(const Ints &tops, double budget) {
        const int count = tops.size();
        std::vector<Ints> members(count + 1);  // The last group is the root's, and never searches.
        Ints heirs(count + 1);
        std::iota(heirs.begin(), heirs.end(), 0);
        for (int group = 0; group < count; ++group) members[group] = top_of_subtree(tops[group]);
        const auto group_of = [&](int node) {
            int group = group_[node];
            if (group == kDropped || (group == kNone && !holds(node))) return kNone;
            if (group == kNone)
                for (group = 0; group < count && !is_below(node, tops[group]);) ++group;
            while (heirs[group] != group) group = heirs[group];
            return group;
        };
        budget *= 1 - 1e-12;
        Ints nodes;
        int group = 0;
        for (; group < count; ++group) {
            forget_search();
            double nearest = budget;
            int met = kNone;
            const auto scan = [&](int node, double length) {
                for (int arc : graph_.out[node]) {
                    const int next = graph_.head[arc], owner = group_of(next);
                    if (owner == group || length + weight_[arc] >= nearest) continue;
                    if (owner == kNone)
                        offer(next, length + weight_[arc], arc);
                    else
                        nearest = length + weight_[arc], met = arc;
                }
            };
            for (int node : members[group]) scan(node, 0);
            while (!queue_.empty() && queue_.top().key < nearest) {
                const auto [length, node] = queue_.top();
                queue_.pop();
                if (length == distance_[node]) scan(node, length);
            }
            if (met == kNone) break;
            budget -= nearest;
            for (int node = graph_.tail[met]; group_of(node) != group;
                 node = graph_.tail[via_[node]]) {
                assign(node, group);
                members[group].push_back(node);
                nodes.push_back(node);
            }
            Ints &joined = members[heirs[group] = group_of(graph_.head[met])];
            joined.insert(joined.end(), members[group].begin(), members[group].end());
        }
        if (group == count)
            for (int node : shape_.order)
                if (group_[node] != kDropped) nodes.push_back(node);
        for (int node : grouped_) group_[node] = kNone;
        grouped_.clear();
        return group == count && adopt(nodes);
    }

    double dearest_between(int one, int other) const {
        double dearest = 0;
        while (one != other) {
            if (shape_.place[one] < shape_.place[other]) std::swap(one, other);
            dearest = std::max(dearest, weight_[shape_.up[one]]);
            one = parent(one);
        }
        return dearest;
    }

    bool insert(int node) {
        star_.clear();
        for (int arc : graph_.out[node])
            if (holds(graph_.head[arc])) star_.emplace_back(weight_[arc], graph_.head[arc]);
        const int count = std::min<int>(star_.size(), kMostNeighbours);
        if (count < 3) return false;
        std::partial_sort(star_.begin(), star_.begin() + count, star_.end());
        double apart[kMostNeighbours + 1][kMostNeighbours + 1];
        for (int one = 0; one < count; ++one) {
            apart[one][count] = apart[count][one] = star_[one].first;
            for (int other = 0; other < one; ++other)
                apart[one][other] = apart[other][one] =
                    dearest_between(star_[one].second, star_[other].second);
        }
        const auto distance = [&](int one, int other) { return apart[one][other]; };
        if (spanning_weight(count + 1, distance) >= spanning_weight(count, distance)) return false;
        Ints nodes = shape_.order;
        nodes.push_back(node);
        return adopt(nodes);
    }

    const Problem &problem_;
    const Graph &graph_;
    const Reals &weight_;
    Shape shape_, trial_;
    Reals distance_;
    Ints via_, group_, seen_, grouped_;
    Flags wanted_;
    ReusedQueue queue_;
    std::vector<std::pair<double, int>> star_;
};

inline Tree improved(const Problem &problem, const Tree &tree, Random &random, const Limit &limit) {
    constexpr int kRegrowRounds = 6;
    if (tree.arcs.empty()) return tree;
    if (!problem.symmetric) return regrow_tree(problem, tree, kRegrowRounds, random, limit);
    return LocalSearch(problem, problem.graph.weight).improve(tree, random, limit);
}

}  // namespace cvsap::steiner
