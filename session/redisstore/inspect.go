package redisstore

import (
	"context"
	"strings"
	"sync"

	"github.com/redis/go-redis/v9"
)

// Info returns the fields of INFO from each server that takes our writes, by its address.
// A server that answers but does not allow INFO has no fields.
func (s *Store) Info(ctx context.Context) (map[string]map[string]string, error) {
	var mu sync.Mutex
	servers := map[string]map[string]string{}
	ask := func(ctx context.Context, server *redis.Client) error {
		if err := server.Ping(ctx).Err(); err != nil {
			return err
		}
		fields := map[string]string{}
		for line := range strings.Lines(server.Info(ctx).Val()) {
			if name, value, ok := strings.Cut(strings.TrimSpace(line), ":"); ok {
				fields[name] = value
			}
		}
		mu.Lock()
		defer mu.Unlock()
		servers[server.Options().Addr] = fields
		return nil
	}
	if cluster, ok := s.client.(*redis.ClusterClient); ok {
		return servers, cluster.ForEachMaster(ctx, ask)
	}
	return servers, ask(ctx, s.client.(*redis.Client))
}
