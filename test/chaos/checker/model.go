package main

import (
	"fmt"

	"github.com/anishathalye/porcupine"
)

// absent is the state of a key with no entry. The workload never writes an empty value.
const absent = ""

// register is one key of a cache. Its state is the value.
var register = porcupine.Model{
	Init: func() any { return absent },
	Step: func(state, input, _ any) (bool, any) {
		return step(state.(string), input.(call))
	},
	DescribeOperation: func(input, _ any) string { return describe(input.(call)) },
	DescribeState:     func(state any) string { return show(state.(string)) },
}

// An operation reads the value, or else stores the call's value if its condition holds. A removal stores absent.
type operation struct {
	reads     bool
	condition func(state string, c call) bool
}

func always(string, call) bool             { return true }
func isAbsent(state string, _ call) bool   { return state == absent }
func isPresent(state string, _ call) bool  { return state != absent }
func isExpected(state string, c call) bool { return state == c.Expected }

// No value is written twice, so a version names one value: a versioned write must succeed exactly when the key still
// holds the value that was read with that version.
var operations = map[string]operation{
	"get":                {reads: true},
	"getWithMetadata":    {reads: true},
	"put":                {condition: always},
	"remove":             {condition: isPresent},
	"putIfAbsent":        {condition: isAbsent},
	"replaceIfPresent":   {condition: isPresent},
	"replace":            {condition: isExpected},
	"replaceWithVersion": {condition: isExpected},
	"removeWithVersion":  {condition: isExpected},
}

// step tells whether the call could have got its answer in this state, and what state it leaves.
func step(state string, c call) (bool, string) {
	op := operations[c.Op]
	if op.reads {
		return c.Value == state, state
	}
	applies := op.condition(state, c)
	if applies {
		state = c.Value
	}
	return c.Outcome == unknown || c.Applied == applies, state
}

// constraints turns one key's calls into what Porcupine must put in order.
//
// A write that was not applied is left out, so whoever sees its effect fails the check. A write of unknown outcome
// returns after everything else: it may take effect at any time, and taking effect last is the same as never.
func constraints(calls []call) []porcupine.Operation {
	var last int64
	for _, c := range calls {
		last = max(last, c.End)
	}
	var history []porcupine.Operation
	var busyUntil []int64
	for _, c := range calls {
		if c.Outcome == notApplied || c.Outcome == unknown && operations[c.Op].reads {
			continue
		}
		if c.Outcome == unknown {
			c.End = last + 1
		}
		// A client has several calls under way at once, so each takes the first row of the picture that is free.
		row := 0
		for row < len(busyUntil) && busyUntil[row] >= c.Start {
			row++
		}
		if row == len(busyUntil) {
			busyUntil = append(busyUntil, 0)
		}
		busyUntil[row] = c.End
		history = append(history, porcupine.Operation{ClientId: row, Input: c, Call: c.Start, Return: c.End})
	}
	return history
}

func describe(c call) string {
	who := fmt.Sprintf("%s at %.3f s", c.Client, float64(c.Start)/1e6)
	if operations[c.Op].reads {
		return fmt.Sprintf("%s: %s() → %s", who, c.Op, show(c.Value))
	}
	arguments, answer := c.Expected+c.Value, fmt.Sprint(c.Applied)
	if c.Expected != absent && c.Value != absent {
		arguments = c.Expected + ", " + c.Value
	}
	if c.Outcome == unknown {
		answer = "unknown"
	}
	return fmt.Sprintf("%s: %s(%s) → %s", who, c.Op, arguments, answer)
}

func show(value string) string {
	if value == absent {
		return "absent"
	}
	return value
}
