package oidc

import (
	"context"
	"sync"
	"time"
)

// retryPause is how long a failed fetch answers for those who would otherwise fetch again.
const retryPause = time.Second

// cache holds one document from the provider. Callers share a fetch, and the last good
// copy outlives any number of failed ones.
type cache[T any] struct {
	fetch    func(context.Context) (T, error)
	lifetime time.Duration
	code     string // for a caller that stops waiting

	mu       sync.Mutex
	value    T
	goodAt   time.Time // zero until the first success
	err      error     // from the latest fetch
	failedAt time.Time
	fetching chan struct{} // closed when the fetch in flight ends
	started  int           // fetches so far
}

// get returns the copy, fetching it when there is none or it has outlived its lifetime.
// Once a fetch has failed, nobody who can be given the old copy waits for the next one.
func (c *cache[T]) get(ctx context.Context) (T, error) {
	c.mu.Lock()
	value, have, failure := c.value, !c.goodAt.IsZero(), c.err
	if have && time.Since(c.goodAt) < c.lifetime {
		c.mu.Unlock()
		return value, nil
	}
	if failure != nil && !have && time.Since(c.failedAt) < retryPause {
		c.mu.Unlock()
		return value, failure
	}
	var done <-chan struct{}
	if failure == nil || time.Since(c.failedAt) >= retryPause {
		done = c.startLocked()
	}
	c.mu.Unlock()
	if have && failure != nil {
		return value, nil
	}
	value, err := c.await(ctx, done)
	if have {
		return value, nil
	}
	return value, err
}

// reload fetches now, or joins the fetch in flight.
func (c *cache[T]) reload(ctx context.Context) (T, error) {
	c.mu.Lock()
	done := c.startLocked()
	c.mu.Unlock()
	return c.await(ctx, done)
}

func (c *cache[T]) reloadInBackground() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.startLocked()
}

// settled waits for the fetch in flight, if any, and returns the latest outcome.
func (c *cache[T]) settled(ctx context.Context) (T, error) {
	c.mu.Lock()
	done := c.fetching
	c.mu.Unlock()
	return c.await(ctx, done)
}

// peek returns the last good copy, when it was fetched, and how the latest fetch ended.
func (c *cache[T]) peek() (T, time.Time, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.value, c.goodAt, c.err
}

func (c *cache[T]) await(ctx context.Context, done <-chan struct{}) (T, error) {
	if done != nil {
		select {
		case <-done:
		case <-ctx.Done():
			value, _, _ := c.peek()
			return value, outage(c.code, ctx.Err(), "the provider did not answer in time; check that it is running")
		}
	}
	value, _, err := c.peek()
	return value, err
}

// startLocked fetches on a context of its own, so one caller who leaves fails nobody else.
func (c *cache[T]) startLocked() <-chan struct{} {
	if c.fetching != nil {
		return c.fetching
	}
	done := make(chan struct{})
	c.fetching = done
	c.started++
	go func() {
		ctx, cancel := context.WithTimeout(context.Background(), callTimeout)
		defer cancel()
		c.record(c.fetch(ctx))
		c.mu.Lock()
		c.fetching = nil
		c.mu.Unlock()
		close(done)
	}()
	return done
}

// record notes the outcome of a fetch.
func (c *cache[T]) record(value T, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err = err; err != nil {
		c.failedAt = time.Now()
		return
	}
	c.value, c.goodAt = value, time.Now()
}
