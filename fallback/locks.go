package fallback

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"time"
)

// unknownName starts what stands in for the subject when a name has no account.
// The name itself is not kept: people type passwords into that field.
const unknownName = "unknown:"

// Lock is an address that is locked out.
type Lock struct {
	// Address is an IPv4 address or an IPv6 /64, in a form that Unlock takes.
	Address string    `json:"address"`
	Until   time.Time `json:"until"`
	// Subjects are the existing accounts that were guessed at.
	Subjects []string `json:"subjects"`
}

type lockRecord struct {
	Until   int64    `json:"until"`
	Against []string `json:"against,omitempty"`
}

// LockedFor returns how long the address stays locked, or zero.
func (a *Authenticator) LockedFor(ctx context.Context, address netip.Addr) (time.Duration, error) {
	var wait time.Duration
	err := edit(ctx, a.book(), keyTries+network(address), func(record *tries) time.Duration {
		wait = record.lockedFor(time.Now())
		return unchanged
	})
	return wait, err
}

// Locks lists the locked addresses, the latest first.
func (a *Authenticator) Locks(ctx context.Context) ([]Lock, error) {
	values, err := a.ledger().List(ctx, keyLock)
	if err != nil {
		return nil, unavailable(err)
	}
	locks := []Lock{}
	for key, value := range values {
		var record lockRecord
		if decode(value, &record) != nil || !time.Now().Before(time.UnixMilli(record.Until)) {
			continue
		}
		lock := Lock{Address: strings.TrimPrefix(key, keyLock), Until: time.UnixMilli(record.Until).UTC(), Subjects: []string{}}
		for _, subject := range record.Against {
			if !strings.HasPrefix(subject, unknownName) {
				lock.Subjects = append(lock.Subjects, subject)
			}
		}
		locks = append(locks, lock)
	}
	slices.SortFunc(locks, func(a, b Lock) int { return cmp.Or(b.Until.Compare(a.Until), cmp.Compare(a.Address, b.Address)) })
	return locks, nil
}

// Unlock lifts a lock, and reports whether there was anything to lift. Given an
// address or a /64, it forgets that network's failures. Given a username, email or
// subject, it stops slowing that account and unlocks the addresses that were
// locked while guessing at it. An unknown account is ErrNotFound.
func (a *Authenticator) Unlock(ctx context.Context, addressOrAccount string) (bool, error) {
	target := strings.TrimSpace(addressOrAccount)
	if address, err := netip.ParseAddr(target); err == nil {
		return a.unlockNetwork(ctx, network(address))
	}
	if prefix, err := netip.ParsePrefix(target); err == nil {
		if !prefix.IsSingleIP() && (prefix.Addr().Is4() || prefix.Bits() < 64) {
			return false, errors.New("name one address or one IPv6 /64, not a wider range")
		}
		return a.unlockNetwork(ctx, network(prefix.Addr()))
	}
	subjects, err := a.subjectsOf(ctx, target)
	if err != nil {
		return false, err
	}
	locks, err := a.Locks(ctx)
	if err != nil {
		return false, err
	}
	var lifted bool
	for _, subject := range subjects {
		b := a.book()
		var slowed bool
		err := edit(ctx, b, keyPace+digest(subject), func(record *pace) time.Duration {
			slowed = len(record.Recent) > 0
			*record = pace{Familiar: record.Familiar}
			return record.keep(a.options.Window)
		})
		if errors.Is(err, errUnknownRecord) {
			slowed, err = a.remove(ctx, keyPace+digest(subject))
		}
		if err = cmp.Or(err, b.failure); err != nil {
			return lifted, unavailable(err)
		}
		lifted = lifted || slowed
		for _, lock := range locks {
			if slices.Contains(lock.Subjects, subject) {
				if _, err := a.unlockNetwork(ctx, lock.Address); err != nil {
					return lifted, err
				}
				lifted = true
			}
		}
	}
	return lifted, nil
}

func (a *Authenticator) subjectsOf(ctx context.Context, target string) ([]string, error) {
	if found, err := a.findSubject(ctx, target); !errors.Is(err, ErrNotFound) {
		return []string{found.Subject()}, err
	}
	candidates, outage := a.find(ctx, FoldName(target))
	if subjects := subjects(candidates); len(subjects) > 0 {
		return subjects, nil
	}
	return nil, cmp.Or(outage, ErrNotFound)
}

func (a *Authenticator) unlockNetwork(ctx context.Context, network string) (bool, error) {
	existed, err := a.remove(ctx, keyTries+network)
	if err == nil {
		_, err = a.remove(ctx, keyLock+network)
	}
	return existed, err
}

func (a *Authenticator) remove(ctx context.Context, key string) (existed bool, err error) {
	err = a.ledger().Update(ctx, key, func(old []byte) ([]byte, time.Duration, error) {
		existed = old != nil
		return nil, 0, nil
	})
	a.standby.put(key, nil, 0)
	if err != nil {
		return false, unavailable(err)
	}
	return existed, nil
}
