package faults

import (
	"slices"
	"testing"
	"time"
)

func at(start, end float64) span {
	return span{time.Duration(start * float64(time.Second)), time.Duration(end * float64(time.Second))}
}

// Each exception is paired with the nearest history that it must not excuse.
func TestTheExceptionsAreNoWiderThanStated(t *testing.T) {
	s := &login{span: at(0, 1), subject: "db:2", sid: "sid"}
	checked := func(when span, status int) *request {
		return &request{span: when, operation: check, caller: s, status: status}
	}
	loggedOut := func(status int) *request {
		return &request{span: at(10, 11), operation: logout, replica: 1, target: s, status: status, id: "on record"}
	}
	deleted := []*request{
		{span: at(0, 0), operation: addAccount, subject: s.subject, status: 201, id: "on record"},
		{span: at(10, 11), operation: deleteAccount, replica: 1, subject: s.subject, status: 200, id: "on record"},
		checked(at(13, 13), 200),
	}
	twice := func(status int, secondAt float64) []refresh {
		return []refresh{
			{span: at(10, 11), replica: 1, sid: "sid", token: "r0", status: status},
			{span: at(secondAt, secondAt+1), replica: 2, sid: "sid", token: "r0", status: 400},
		}
	}
	unsent := twice(0, 13)
	unsent[0].neverArrived = true
	signedOut := []*request{checked(at(40, 40), 401)}
	bothBroken := []guarantee{oneRefresh, nobodySignedOut}

	for name, c := range map[string]struct {
		requests  []*request
		refreshes []refresh
		faults    []fault
		broken    []guarantee
	}{
		"an allow within the second":            {requests: []*request{loggedOut(200), checked(at(12, 14), 200)}},
		"an allow after it":                     {requests: []*request{loggedOut(200), checked(at(12.01, 14), 200)}, broken: []guarantee{endedStaysEnded}},
		"an allow after a logout that failed":   {requests: []*request{loggedOut(503), checked(at(20, 20), 200)}},
		"a logout in a failover":                {requests: []*request{loggedOut(200), checked(at(20, 20), 200)}, faults: []fault{{at(11, 15), store, failedOver, everyReplica}}},
		"a logout before a failover":            {requests: []*request{loggedOut(200), checked(at(20, 20), 200)}, faults: []fault{{at(11.1, 15), store, failedOver, everyReplica}}, broken: []guarantee{endedStaysEnded}},
		"a logout missed by a replica cut off":  {requests: []*request{loggedOut(200), checked(at(20, 20), 200)}, faults: []fault{{at(5, 25), store, cut, 0}}, broken: []guarantee{endedStaysEnded}},
		"a deletion with both ways down":        {requests: deleted, faults: []fault{{at(5, 25), store, cut, 1}, {at(5, 25), database, cut, 0}}},
		"a deletion with one way down":          {requests: deleted, faults: []fault{{at(5, 25), database, cut, 0}}, broken: []guarantee{endedStaysEnded}},
		"a lost answer":                         {requests: signedOut, refreshes: twice(0, 13)},
		"a call that never arrived":             {requests: signedOut, refreshes: unsent, broken: []guarantee{nobodySignedOut}},
		"two calls at once":                     {requests: signedOut, refreshes: twice(0, 10.5), broken: bothBroken},
		"the sender killed":                     {requests: signedOut, refreshes: twice(200, 25), faults: []fault{{at(12, 14), process, killed, 1}}},
		"the sender killed long after":          {requests: signedOut, refreshes: twice(200, 25), faults: []fault{{at(16, 18), process, killed, 1}}, broken: bothBroken},
		"another replica killed":                {requests: signedOut, refreshes: twice(200, 25), faults: []fault{{at(12, 14), process, killed, 0}}, broken: bothBroken},
		"the sender cut off past its lease":     {requests: signedOut, refreshes: twice(200, 21), faults: []fault{{at(10.5, 25), store, cut, 1}}},
		"the sender cut off briefly":            {requests: signedOut, refreshes: twice(200, 21), faults: []fault{{at(10.5, 13), store, cut, 1}}, broken: bothBroken},
		"the second sender paused":              {requests: signedOut, refreshes: twice(200, 21), faults: []fault{{at(0, 20), process, paused, 2}}},
		"a sign-out in an outage":               {requests: signedOut, faults: []fault{{at(30, 50), provider, cut, everyReplica}}, broken: []guarantee{nobodySignedOut}},
		"a cookie cleared":                      {requests: []*request{{operation: check, caller: s, status: 503, clearedCookie: true}}, broken: []guarantee{nobodySignedOut}},
		"a late answer in an outage":            {requests: []*request{checked(at(10, 26), 503)}, faults: []fault{{at(0, 50), store, hung, 0}}, broken: []guarantee{answeredInTime}},
		"an answer late by a pause":             {requests: []*request{checked(at(10, 26), 200)}, faults: []fault{{at(0, 12), process, paused, 0}}},
		"an answer later than a pause explains": {requests: []*request{checked(at(10, 28), 200)}, faults: []fault{{at(0, 12), process, paused, 0}}, broken: []guarantee{answeredInTime}},
		"no answer from a killed replica":       {requests: []*request{checked(at(10, 10), 0)}, faults: []fault{{at(9, 12), process, killed, 0}}},
		"no answer from a running one":          {requests: []*request{checked(at(10, 10), 0)}, faults: []fault{{at(9, 12), process, killed, 1}}, broken: []guarantee{answeredInTime}},
	} {
		h := &history{requests: c.requests, refreshes: c.refreshes, faults: c.faults,
			audit: map[string]int{"on record": 1}, accounts: map[string]storedAccount{s.subject: {deleted: true}}}
		var broken []guarantee
		for _, f := range judge(h) {
			if f.exception == "" {
				broken = append(broken, f.guarantee)
			}
		}
		if !slices.Equal(broken, c.broken) {
			t.Errorf("%s: broke %q, want %q", name, broken, c.broken)
		}
	}
}
