package session

import (
	"maps"
	"sync"
	"sync/atomic"
	"time"
)

const (
	cacheShards = 64
	// maxEntryAge limits the harm of a change that never reached the feed.
	maxEntryAge = 5 * time.Minute
)

// entry is a session without its tokens, which a check does not need.
type entry struct {
	session Session
	memo    atomic.Value
	// All of these are Unix nanoseconds. due and graceLimit are zero where they do not apply.
	due, tokenExpiry, graceLimit, retryAt int64
	staleAt                               int64
	// idleAt is when the store drops the record, unless some replica has touched it since.
	idleAt atomic.Int64
	// touchAt is when the next use is worth telling the store about.
	touchAt atomic.Int64
}

func newEntry(found stored, now time.Time) *entry {
	e := &entry{
		session:     found.Session,
		due:         nanos(found.Refresh.Due),
		tokenExpiry: nanos(found.Tokens.Expiry),
		graceLimit:  nanos(found.Tokens.RefreshExpiry),
		retryAt:     nanos(found.Refresh.RetryAt),
		// The spread keeps sessions loaded together from being loaded together again.
		staleAt: min(nanos(now.Add(maxEntryAge-time.Duration(found.Key[1])*maxEntryAge/1024)), nanos(found.Expires)),
	}
	e.session.pack()
	e.setTimeLeft(now, found.ttl)
	return e
}

// pack moves the session's text into one allocation, as the collector's work grows with their number.
func (s *Session) pack() {
	fields := []*string{&s.Provider, &s.ID, &s.Username, &s.Name, &s.Email, &s.ProviderSession, &s.Address}
	for _, list := range [][]string{s.Groups, s.RealmRoles} {
		for i := range list {
			fields = append(fields, &list[i])
		}
	}
	var text []byte
	for _, field := range fields {
		text = append(text, *field...)
	}
	packed := string(text)
	for _, field := range fields {
		*field, packed = packed[:len(*field)], packed[len(*field):]
	}
}

func (e *entry) setTimeLeft(now time.Time, ttl time.Duration) {
	e.idleAt.Store(nanos(now.Add(ttl)))
	if ttl > e.session.Expires.Sub(now)-touchInterval(e.session.Idle) {
		e.touchAt.Store(nanos(e.session.Expires)) // no use can lengthen its life any more
		return
	}
	e.touchAt.Store(nanos(now.Add(ttl - e.session.Idle + touchInterval(e.session.Idle))))
}

func (e *entry) isStale(now int64) bool { return now >= e.staleAt || now >= e.idleAt.Load() }

func (e *entry) active(degraded bool) Active {
	return Active{Session: &e.session, Degraded: degraded, Memo: &e.memo}
}

func nanos(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return t.UnixNano()
}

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
	s := c.shard(e.session.Key)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.removals != mark {
		return
	}
	if s.entries == nil {
		s.entries = map[Key]*entry{}
	}
	delete(s.entries, e.session.Key)
	for victim := range s.entries { // iteration starts at random
		if len(s.entries) < c.shardSize {
			break
		}
		delete(s.entries, victim)
	}
	s.entries[e.session.Key] = e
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
