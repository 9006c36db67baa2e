// The dynamic program of Dreyfus and Wagner over ever larger sets of terminals, on only the
// subtrees that survive the tests of subtrees.hpp. It can pause between its steps.
#pragma once

#include "steiner/subsets/subtrees.hpp"

namespace cvsap::steiner {

class SubsetSearch {
public:
    enum class State { kOpen, kFinished, kGivenUp };

    static bool suits(const Problem &problem) {
        return problem.terminal_count() <= kMostSetTerminals &&
               int64_t(problem.terminal_count()) * problem.graph.node_count < 2'000'000;
    }

    // The problem has at least two terminals, which can all reach the root.
    SubsetSearch(Problem whole, int completion_count, Random &random, const Limit &limit)
        : problem(std::move(whole)),
          subtrees_(problem, new_completions(problem, completion_count, random, limit)),
          buckets_(problem.graph.node_count),
          node_(problem.graph.node_count) {
        for (int terminal = 1; terminal < problem.terminal_count(); ++terminal)
            seeds_.push_back({TerminalSet(1) << terminal, {0, 0, problem.terminals[terminal]}});
    }
    SubsetSearch(const SubsetSearch &) = delete;

    // Once finished, `tree` is optimal, or else empty because all trees exceed the cutoff.
    State advance(double cutoff, int64_t work, const Limit &limit) {
        cutoff -= problem.fixed_cost;
        for (work += subtrees_.work; subtrees_.work < work && !limit.reached();) {
            if (bytes() > kMostBytes) return State::kGivenUp;
            if (node_ < problem.graph.node_count) {
                if (!merge_at(node_, cutoff, limit)) return State::kGivenUp;
                if (++node_ == problem.graph.node_count)
                    std::sort(seeds_.begin(), seeds_.end(), [](const Seed &one, const Seed &other) {
                        return one.set < other.set;
                    });
            } else if (!seeds_.empty()) {
                spread_last_set(cutoff);
            } else if (size_ == problem.terminal_count() - 1) {
                return State::kFinished;
            } else {
                for (auto &buckets : buckets_)
                    if (int(buckets.size()) > size_) index(buckets[size_]);
                ++size_, node_ = 0;
            }
        }
        return State::kOpen;
    }

    const Problem problem;
    Ints tree;

private:
    static constexpr size_t kMostBytes = 300 << 20;
    struct Seed {
        TerminalSet set;
        Subtree subtree;
    };
    struct Entry {
        TerminalSet set;
        double cost;
        float reduced;  // Rounded down.
        int subtree;
    };
    // The subtrees of one size at one node, by reduced cost. For each run of 64 entries and each
    // terminal, `holders` has a word that says which entries hold the terminal.
    struct Bucket {
        std::vector<Entry> entries;
        std::vector<uint64_t> holders;
    };

    // The first completion has the problem's root.
    static std::vector<CompletionBound> new_completions(const Problem &problem, int count,
                                                        Random &random, const Limit &limit) {
        std::vector<CompletionBound> completions;
        for (int at = 0; at < count; ++at) {
            const int root = at && problem.symmetric ? random.below(problem.terminal_count()) : 0;
            completions.emplace_back(problem, root, Random(random.below(1 << 30)), limit);
        }
        return completions;
    }

    size_t bytes() const {
        return subtrees_.bytes() + subtrees_.all.size() * 2 * sizeof(Entry) +
               (seeds_.size() + merged_.size()) * 2 * sizeof(Seed);
    }

    void spread_last_set(double cutoff) {
        const TerminalSet set = seeds_.back().set;
        group_.clear();
        for (; !seeds_.empty() && seeds_.back().set == set; seeds_.pop_back())
            group_.push_back(seeds_.back().subtree);
        const int first = subtrees_.all.size();
        subtrees_.spread(set, group_, cutoff);
        for (int at = first; at < int(subtrees_.all.size()); ++at) {
            const Subtree &subtree = subtrees_.all[at];
            buckets_[subtree.node].resize(size_ + 1);
            const float reduced = subtree.reduced * (1 - 1e-6);
            buckets_[subtree.node][size_].entries.push_back({set, subtree.cost, reduced, at});
            if (size_ == problem.terminal_count() - 1 && subtree.node == problem.root())
                tree = subtrees_.arcs_of(at);
        }
    }

    void index(Bucket &bucket) {
        std::vector<Entry> &entries = bucket.entries;
        std::sort(entries.begin(), entries.end(),
                  [](const Entry &one, const Entry &other) { return one.reduced < other.reduced; });
        if (entries.size() < 16) return;
        const size_t count = problem.terminal_count();
        bucket.holders.assign((entries.size() + 63) / 64 * count, 0);
        for (size_t at = 0; at < entries.size(); ++at) {
            list_members(entries[at].set, members_);
            for (int member : members_)
                bucket.holders[at / 64 * count + member] |= uint64_t(1) << at % 64;
        }
    }

    bool merge_at(int node, double cutoff, const Limit &limit) {
        const std::vector<Bucket> &buckets = buckets_[node];
        std::vector<CompletionBound> &completions = subtrees_.completions;
        const double slack = cutoff - completions[0].dual.bound - completions[0].onward[node];
        merged_.clear();
        slots_.assign(64, kNone);
        for (int small = std::max<int>(1, size_ + 1 - buckets.size()); 2 * small <= size_;
             ++small) {
            const Bucket &partners = buckets[size_ - small];
            if (partners.entries.empty()) continue;
            const std::vector<Entry> &entries = buckets[small].entries;
            for (size_t at = 0; at < entries.size(); ++at) {
                if (at % 64 == 63 && (limit.reached() || bytes() > kMostBytes)) return false;
                pair_up(entries[at], partners, 2 * small == size_ ? at : partners.entries.size(),
                        slack);
            }
        }
        for (Seed &seed : merged_) {
            list_members(seed.set, members_);
            const auto rules_out = [&](CompletionBound &completion) {
                completion.focus(seed.set, members_);
                return seed.subtree.cost + completion.rest(node) > cutoff;
            };
            subtrees_.work += 10 * size_;
            if (std::any_of(completions.begin(), completions.end(), rules_out)) continue;
            Subtree &subtree = seed.subtree;
            subtree.node = node;
            subtree.reduced =
                subtrees_.all[subtree.first].reduced + subtrees_.all[subtree.second].reduced;
            seeds_.push_back(seed);
        }
        return true;
    }

    // Merges the entry with those of the first `count` partners that share no terminal with it.
    void pair_up(const Entry &entry, const Bucket &partners, size_t count, double slack) {
        slack -= entry.reduced;
        if (partners.holders.empty()) {
            for (size_t at = 0; at < count && partners.entries[at].reduced <= slack; ++at)
                if (!(entry.set & partners.entries[at].set)) merge(entry, partners.entries[at]);
            return;
        }
        list_members(entry.set, members_);
        for (size_t run = 0; run < count && partners.entries[run].reduced <= slack; run += 64) {
            const uint64_t *holders = &partners.holders[run / 64 * problem.terminal_count()];
            uint64_t taken = 0;
            for (int member : members_) taken |= holders[member];
            subtrees_.work += members_.size();
            for (uint64_t free = ~taken; free; free &= free - 1) {
                const size_t at = run + __builtin_ctzll(free);
                if (at >= count || partners.entries[at].reduced > slack) return;
                merge(entry, partners.entries[at]);
            }
        }
    }

    int &slot_of(TerminalSet set) {
        const uint64_t mixed =
            (uint64_t(set) ^ uint64_t(set >> 64) * 0xbf58476d1ce4e5b9) * 0x9e3779b97f4a7c15;
        size_t at = mixed >> (__builtin_clzll(slots_.size()) + 1);
        while (slots_[at] != kNone && merged_[slots_[at]].set != set)
            at = (at + 1) & (slots_.size() - 1);
        return slots_[at];
    }

    void merge(const Entry &one, const Entry &other) {
        subtrees_.work += 5;
        const Seed seed{one.set | other.set,
                        {one.cost + other.cost, 0, kNone, one.subtree, other.subtree}};
        int &slot = slot_of(seed.set);
        if (slot != kNone) {
            if (seed.subtree.cost < merged_[slot].subtree.cost) merged_[slot] = seed;
            return;
        }
        slot = merged_.size();
        merged_.push_back(seed);
        if (2 * merged_.size() < slots_.size()) return;
        slots_.assign(4 * slots_.size(), kNone);
        for (int at = 0; at < int(merged_.size()); ++at) slot_of(merged_[at].set) = at;
    }

    Subtrees subtrees_;
    std::vector<std::vector<Bucket>> buckets_;  // By node and size.
    int size_ = 1, node_;  // The size of the sets at hand, and the next node to merge them at.
    std::vector<Seed> seeds_, merged_;
    std::vector<Subtree> group_;
    Ints slots_, members_;
};

}  // namespace cvsap::steiner
