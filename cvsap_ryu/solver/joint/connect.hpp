// The cheapest label to feed a few items from given sources, by a dynamic program over sets of
// items. It keeps the delay bound and each site's limit. It is blind to two of its paths sharing a
// link's capacity, and may use a site twice. Nodes and arcs are those of the request's own graph.
#pragma once

#include "joint/fronts.hpp"

namespace cvsap::joint {

// A terminal, or a subtree whose slowest terminal is `depth` away.
struct Item {
    int node;
    double depth;
    Reals surcharge;  // For each arc on the way to it, or empty.
};

struct Fork {
    int capacity = 0;
    double cost = 0, per_child = 0;
    bool opens = false;  // Whether a stream that passes may fork here; else only a source may.
    int owner = kNone;   // An item that the stream must then serve.
};

struct Source {
    int node, most_children;
    double cost, arrival;
    Reals surcharge;  // For each item, or empty.
};

struct Task {
    std::vector<Item> items;
    std::vector<Fork> forks;  // For each node.
    std::vector<Source> sources;
    Reals weight;
    double most = kInfinity;  // Dearer answers are of no interest.
};

class Connector {
public:
    struct Feed {
        int source, label;
    };

    // Infinity if there is no answer. Then `gave_up` says whether there might be one.
    double solve(const Request &request, const Task &task, const Limit &limit) {
        request_ = &request, task_ = &task;
        prepare();
        for (int set = 1; set <= all_; ++set) {
            if ((gave_up = labels.size() > kMostLabels || (set % 16 == 0 && limit.reached())))
                return kInfinity;
            set_budget(set);
            join(set);
            spread(set);
        }
        return choose_sources();
    }

    Labels labels;
    std::vector<Feed> feeds;
    bool gave_up = false;

private:
    static constexpr size_t kMostLabels = 6'000'000;

    // Each set has a front at each node for one stream that serves it. A fork that is not simply
    // free has more: layer j is for at most j + 1 children, or layer 1 for any number.
    ParetoFront &stream(int set, int node) { return fronts_[size_t(set) * width_ + node]; }
    ParetoFront &fan(int set, int node, int layer) {
        return stream(set, first_layer_[node] + layer);
    }
    bool is_unlimited(int node) const { return task_->forks[node].capacity > count_; }
    ParetoFront &children(int set, int node, int most) {
        if (!layers_[node]) return stream(set, node);
        return fan(set, node, std::min({most, layers_[node], __builtin_popcount(set)}) - 1);
    }

    void prepare() {
        const Graph &graph = request_->graph;
        count_ = task_->items.size(), all_ = (1 << count_) - 1, width_ = graph.node_count;
        layers_.assign(width_, 0), first_layer_.assign(width_, 0), forks_.clear();
        for (int node = 0; node < graph.node_count; ++node) {
            const Fork &fork = task_->forks[node];
            if (!fork.capacity) continue;
            forks_.push_back(node);
            const bool is_free = fork.opens && fork.owner == kNone && !fork.cost && !fork.per_child;
            layers_[node] = !is_unlimited(node) ? fork.capacity : is_free ? 0 : 2;
            first_layer_[node] = width_;
            width_ += layers_[node];
        }
        fronts_.assign(size_t(all_ + 1) * width_, ParetoFront{});
        served_.resize(std::max<size_t>(served_.size(), all_ + 1));
        labels.clear();
        ShortestPaths paths(graph, task_->weight, Direction::kForward);
        for (const Source &source : task_->sources) paths.offer(source.node, source.cost);
        paths.settle_all();
        approach_ = std::move(paths.distance);
    }

    // What a label at each node may cost, given the least that the rest of an answer does.
    void set_budget(int set) {
        double others = 0;
        for (int item = 0; item < count_; ++item)
            if (!(set >> item & 1)) others = std::max(others, approach_[task_->items[item].node]);
        const double most = std::min(task_->most * (1 + 1e-9), 1e300);
        budget_.resize(approach_.size());
        for (size_t node = 0; node < budget_.size(); ++node)
            budget_[node] = most - std::max(others, approach_[node]);
    }

    void join(int set) {
        const int lowest = set & -set, rest = set ^ lowest, size = __builtin_popcount(set);
        for (int others = rest; others; others = (others - 1) & rest) {
            const int part = set ^ others;
            for (int node : served_[part]) {
                if (!layers_[node]) {
                    combine(stream(part, node), stream(others, node), stream(set, node), node);
                    continue;
                }
                for (int layer = 1; layer < std::min(layers_[node], size); ++layer)
                    combine(fan(part, node, 0), children(others, node, layer + is_unlimited(node)),
                            fan(set, node, layer), node);
            }
        }
    }

    void combine(const ParetoFront &one, const ParetoFront &other, ParetoFront &both, int node) {
        const double least = one.least + other.least;
        if (least > budget_[node] || (least >= both.least && !request_->is_timed())) return;
        for (int a = one.head, b = other.head; a != kNone && b != kNone;) {
            const double cost = labels[a].cost + labels[b].cost, slow_a = labels[a].delay,
                         slow_b = labels[b].delay;
            if (cost > budget_[node]) return;
            labels.add(both, {cost, std::max(slow_a, slow_b), node, kJoin, a, b});
            if (slow_a >= slow_b) a = labels[a].next;
            if (slow_b >= slow_a) b = labels[b].next;
        }
    }

    void copy(const ParetoFront &from, ParetoFront &to, double extra) {
        for (int index = from.head; index != kNone; index = labels[index].next) {
            const Label label = labels[index];
            if (label.cost + extra > budget_[label.node]) return;
            labels.add(to, {label.cost + extra, label.delay, label.node, kJoin, index, kNone});
        }
    }

    void add_child(int set, Label label) {
        if (!layers_[label.node]) return;
        label.cost += task_->forks[label.node].per_child;
        labels.add(fan(set, label.node, 0), label);
    }

    void spread(int set) {
        const int size = __builtin_popcount(set);
        if (size == 1) {
            const int item = __builtin_ctz(set);
            const Label label{0,    task_->items[item].depth, task_->items[item].node, kItem, item,
                              kNone};
            labels.add(stream(set, label.node), label);
            add_child(set, label);
            seeds_ = {label.node};
        } else {
            seeds_ = forks_;
            for (int node : forks_) {
                const Fork &fork = task_->forks[node];
                if (layers_[node] > 1 && fork.opens &&
                    (fork.owner == kNone || set >> fork.owner & 1))
                    copy(children(set, node, count_), stream(set, node), fork.cost);
            }
        }
        const auto admit = [&](const Label &label) {
            if (label.cost > budget_[label.node]) return false;
            add_child(set, label);
            return true;
        };
        labels.spread(*request_, weight_of(set), &stream(set, 0), seeds_, admit,
                      [](int) { return true; });
        served_[set].clear();
        for (int node : forks_) {
            if (children(set, node, 1).head == kNone) continue;
            served_[set].push_back(node);
            for (int layer = 1; layer < std::min(layers_[node], size); ++layer)
                copy(fan(set, node, 0), fan(set, node, layer), 0);
        }
    }

    const double *weight_of(int set) {
        if (!request_->is_paired) return task_->weight.data();
        weight_ = task_->weight;
        for (int item = 0; item < count_; ++item) {
            const Reals &surcharge = task_->items[item].surcharge;
            if (set >> item & 1)
                for (size_t arc = 0; arc < surcharge.size(); ++arc) weight_[arc] += surcharge[arc];
        }
        return weight_.data();
    }

    // Gives each source a part of the items, or none.
    double choose_sources() {
        struct Choice {
            double cost;
            Feed feed;
            int earlier;
        };
        std::vector<Choice> choices{{0, {}, kNone}, {kInfinity, {}, kNone}};
        Ints best(all_ + 1, 1), before;
        best[0] = 0;
        for (size_t index = 0; index < task_->sources.size(); ++index) {
            const Source &source = task_->sources[index];
            before = best;
            for (int part = task_->sources.size() == 1 ? all_ : 1; part <= all_; ++part) {
                const ParetoFront &front = children(part, source.node, source.most_children);
                const int label = labels.cheapest(front, request_->max_delay - source.arrival);
                if (label == kNone) continue;
                double cost = source.cost + labels[label].cost;
                for (size_t item = 0; item < source.surcharge.size(); ++item)
                    if (part >> item & 1) cost += source.surcharge[item];
                for (int done = all_ ^ part;; done = (done - 1) & (all_ ^ part)) {
                    const double total = choices[before[done]].cost + cost;
                    if (total < choices[best[done | part]].cost) {
                        best[done | part] = choices.size();
                        choices.push_back({total, {int(index), label}, before[done]});
                    }
                    if (!done) break;
                }
            }
        }
        feeds.clear();
        for (int at = best[all_]; at > 1; at = choices[at].earlier)
            feeds.push_back(choices[at].feed);
        return choices[best[all_]].cost;
    }

    const Request *request_ = nullptr;
    const Task *task_ = nullptr;
    int count_ = 0, all_ = 0, width_ = 0;
    Ints layers_, first_layer_, forks_, seeds_;
    std::vector<Ints> served_;  // For each set, the forks at which a child can serve it.
    std::vector<ParetoFront> fronts_;
    Reals approach_, budget_, weight_;
};

}  // namespace cvsap::joint
