package main

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"slices"
)

const (
	answered   = "ok"
	notApplied = "not-applied"
	unknown    = "unknown"
)

// A call is one line of a history. ../history.ts explains the fields.
type call struct {
	Key      string
	Client   string
	Op       string
	Value    string
	Expected string
	Start    int64
	End      int64
	Outcome  string
	Applied  bool
}

// A history holds only where each key's lines are, since a long run makes millions of calls.
type history struct {
	file  io.ReaderAt
	keys  []string
	lines map[string][]span
}

type span struct {
	offset int64
	length int
}

func indexHistory(file io.ReaderAt) (*history, error) {
	h := &history{file: file, lines: map[string][]span{}}
	reader := bufio.NewReader(io.NewSectionReader(file, 0, math.MaxInt64))
	var offset int64
	for number := 1; ; number++ {
		line, err := reader.ReadSlice('\n')
		if err == io.EOF && len(line) == 0 {
			return h, nil
		}
		if err != nil {
			return nil, fmt.Errorf("line %d is cut short or too long: %w", number, err)
		}
		c, err := parseCall(line)
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", number, err)
		}
		if h.lines[c.Key] == nil {
			h.keys = append(h.keys, c.Key)
		}
		h.lines[c.Key] = append(h.lines[c.Key], span{offset, len(line)})
		offset += int64(len(line))
	}
}

// callsOn returns a key's calls in the order in which they started.
func (h *history) callsOn(key string) ([]call, error) {
	calls := make([]call, len(h.lines[key]))
	for i, at := range h.lines[key] {
		line := make([]byte, at.length)
		_, err := h.file.ReadAt(line, at.offset)
		if err != nil {
			return nil, err
		}
		if calls[i], err = parseCall(line); err != nil {
			return nil, err
		}
	}
	slices.SortFunc(calls, func(a, b call) int { return cmp.Compare(a.Start, b.Start) })
	return calls, nil
}

func parseCall(line []byte) (call, error) {
	var c call
	if err := json.Unmarshal(line, &c); err != nil {
		return c, err
	}
	if _, known := operations[c.Op]; !known {
		return c, fmt.Errorf("there is no operation %q", c.Op)
	}
	if c.Outcome != answered && c.Outcome != notApplied && c.Outcome != unknown {
		return c, fmt.Errorf("there is no outcome %q", c.Outcome)
	}
	if c.End < c.Start {
		return c, fmt.Errorf("the call ends at %d, before its start at %d", c.End, c.Start)
	}
	return c, nil
}
