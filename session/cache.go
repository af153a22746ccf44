package session

import (
	"maps"
	"sync"
	"time"
)

const cacheShards = 64

// cache is a bounded map in which a removal also voids every load that began before it.
type cache struct {
	shardSize int
	shards    [cacheShards]shard
}

type shard struct {
	mu       sync.RWMutex
	entries  map[Key]*entry
	removals uint64
}

func (c *cache) shard(key Key) *shard { return &c.shards[key[0]%cacheShards] }

// get returns the entry, if any, and the mark that put needs.
func (c *cache) get(key Key) (e *entry, mark uint64) {
	s := c.shard(key)
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.entries[key], s.removals
}

func (c *cache) put(e *entry, mark uint64) {
	s := c.shard(e.key)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.removals != mark {
		return
	}
	if s.entries == nil {
		s.entries = map[Key]*entry{}
	}
	delete(s.entries, e.key)
	for victim := range s.entries { // iteration starts at random
		if len(s.entries) < c.shardSize {
			break
		}
		delete(s.entries, victim)
	}
	s.entries[e.key] = e
}

func (c *cache) remove(key Key) {
	s := c.shard(key)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.removals++
	delete(s.entries, key)
}

func (c *cache) each(visit func(*shard)) {
	for i := range c.shards {
		s := &c.shards[i]
		s.mu.Lock()
		visit(s)
		s.mu.Unlock()
	}
}

func (c *cache) clear() {
	c.each(func(s *shard) { s.entries, s.removals = nil, s.removals+1 })
}

func (c *cache) dropStale(now time.Time) {
	c.each(func(s *shard) {
		maps.DeleteFunc(s.entries, func(_ Key, e *entry) bool { return e.isStale(nanos(now)) })
	})
}
