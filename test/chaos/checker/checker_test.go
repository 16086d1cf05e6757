package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"
)

func get(value string) call { return call{Op: "get", Value: value, Outcome: answered} }
func put(value string) call { return write("put", absent, value, true) }

func write(op, expected, value string, applied bool) call {
	return call{Op: op, Expected: expected, Value: value, Applied: applied, Outcome: answered}
}

func (c call) ending(outcome string) call {
	c.Outcome, c.Applied = outcome, false
	return c
}

func (c call) during(start, end int64) call {
	c.Start, c.End = start, end
	return c
}

func (c call) on(key string) call {
	c.Key = key
	return c
}

// Calls that give no times run one after another: the first from 10 to 15, the second from 20 to 25, and so on.
func historyOf(t *testing.T, calls ...call) string {
	var text []byte
	for i, c := range calls {
		if c.End == 0 {
			c = c.during(int64(10*i+10), int64(10*i+15))
		}
		line, _ := json.Marshal(c)
		text = append(append(text, line...), '\n')
	}
	return fileOf(t, string(text))
}

func fileOf(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "history.jsonl")
	if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}

func verdictOn(t *testing.T, path string, timeout time.Duration) *verdict {
	result, err := check(path, timeout)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func TestAccepts(t *testing.T) {
	for name, calls := range map[string][]call{
		"every operation in turn": {
			get(absent), write("replaceIfPresent", absent, "z", false), write("putIfAbsent", absent, "a", true),
			write("putIfAbsent", absent, "y", false), write("replace", "a", "b", true),
			write("replaceWithVersion", "a", "x", false), write("replaceWithVersion", "b", "c", true), get("c"),
			write("removeWithVersion", "c", absent, true), write("remove", absent, absent, false), get(absent),
		},
		"the old value while a write is under way": {put("a"), put("b").during(20, 50), get("a"), get("b")},
		"an unknown write that never appears":      {put("a"), put("b").ending(unknown), get("a")},
		"an unknown write that appears much later": {put("a").ending(unknown), put("b"), get("b"), get("a")},
		"reads that failed":                        {put("a"), get(absent).ending(notApplied), get(absent).ending(unknown)},
		"a key on which nothing succeeded":         {put("a").ending(notApplied)},
	} {
		t.Run(name, func(t *testing.T) {
			if result := verdictOn(t, historyOf(t, calls...), timeoutPerKey); result.Passed != 1 {
				t.Errorf("got %+v", result)
			}
		})
	}
}

func TestRejects(t *testing.T) {
	for name, calls := range map[string][]call{
		"a stale read":                            {put("a"), put("b"), get("a"), get("b")},
		"a lost write":                            {put("a"), get(absent)},
		"a not-applied write that appears":        {put("a"), put("b").ending(notApplied), get("b")},
		"a not-applied removal that takes effect": {put("a"), write("remove", absent, absent, true).ending(notApplied), get(absent)},
		"a read that goes back in time":           {put("a"), put("b").during(20, 50), get("b"), get("a")},
		"an unknown write that applies twice":     {put("a").ending(unknown), get("a"), put("b"), get("a")},
		"an unknown write seen before its start":  {get("a"), put("a").ending(unknown)},
		"a refusal although the condition held":   {put("a"), write("replace", "a", "b", false)},
		"a write at a version that has passed":    {put("a"), put("b"), write("replaceWithVersion", "a", "c", true)},
		"two callers who both remove one entry": {
			put("a"), write("remove", absent, absent, true).during(20, 40), write("remove", absent, absent, true),
		},
	} {
		t.Run(name, func(t *testing.T) {
			result := verdictOn(t, historyOf(t, calls...), timeoutPerKey)
			if len(result.Failures) != 1 || result.Failures[0].Reason != "is not linearizable" {
				t.Errorf("got %+v", result)
			}
		})
	}
}

func TestNamesAndDrawsOnlyTheKeyThatFails(t *testing.T) {
	path := historyOf(t, put("a").on("good"), put("b").on("bad"), get("a").on("good"), get(absent).on("bad"))
	result := verdictOn(t, path, timeoutPerKey)
	if result.Passed != 1 || len(result.Failures) != 1 || result.Failures[0].Key != "bad" {
		t.Fatalf("got %+v", result)
	}
	if _, err := os.ReadFile(filepath.Join(filepath.Dir(path), result.Failures[0].Picture)); err != nil {
		t.Error(err)
	}
}

func TestFailsAKeyThatItCannotDecideInTime(t *testing.T) {
	var calls []call
	for i := range 60 {
		calls = append(calls, put(fmt.Sprint(i)).ending(unknown))
	}
	result := verdictOn(t, historyOf(t, append(calls, get("never written"))...), 10*time.Millisecond)
	if len(result.Failures) != 1 || result.Failures[0].Reason != "could not be checked in time" {
		t.Errorf("got %+v", result)
	}
}

func TestRefusesAHistoryThatItDoesNotUnderstand(t *testing.T) {
	for _, text := range []string{
		"",
		`{"op":"get","outcome":"ok"`,
		`{"op":"swap","outcome":"ok"}` + "\n",
		`{"op":"get","outcome":"maybe"}` + "\n",
		`{"op":"get","outcome":"ok","start":2,"end":1}` + "\n",
	} {
		if _, err := check(fileOf(t, text), timeoutPerKey); err == nil {
			t.Errorf("accepted %q", text)
		}
	}
}
