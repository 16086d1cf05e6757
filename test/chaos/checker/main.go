// Command checker has Porcupine decide whether each key of a chaos history is linearizable.
//
//	checker HISTORY.jsonl
//
// It prints a verdict as JSON, and draws the first keys that fail in failed-N.html beside the history.
// It exits with 1 if a key fails, and with 2 if it cannot read the history.
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/anishathalye/porcupine"
)

const (
	timeoutPerKey = 30 * time.Second
	maxPictures   = 10
)

type verdict struct {
	Passed   int       `json:"passed"`
	Failures []failure `json:"failures"`
}

type failure struct {
	Key     string `json:"key"`
	Reason  string `json:"reason"`
	Picture string `json:"picture,omitempty"`
}

// A search that ran out of time has proved nothing, so it fails too.
var reasons = map[porcupine.CheckResult]string{
	porcupine.Illegal: "is not linearizable",
	porcupine.Unknown: "could not be checked in time",
}

func main() {
	if len(os.Args) != 2 {
		fmt.Fprintln(os.Stderr, "usage: checker HISTORY.jsonl")
		os.Exit(2)
	}
	result, err := check(os.Args[1], timeoutPerKey)
	if err == nil {
		err = json.NewEncoder(os.Stdout).Encode(result)
	}
	if err != nil {
		fmt.Fprintf(os.Stderr, "Cannot check %s: %v\n", os.Args[1], err)
		os.Exit(2)
	}
	if len(result.Failures) > 0 {
		os.Exit(1)
	}
}

func check(path string, timeout time.Duration) (*verdict, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	h, err := indexHistory(file)
	if err != nil {
		return nil, err
	}
	if len(h.keys) == 0 {
		return nil, errors.New("it holds no calls")
	}

	result := &verdict{Failures: []failure{}}
	for _, key := range h.keys {
		calls, err := h.callsOn(key)
		if err != nil {
			return nil, err
		}
		ordered := constraints(calls)
		found := porcupine.CheckOperationsTimeout(register, ordered, timeout)
		if found == porcupine.Ok {
			result.Passed++
			continue
		}
		failed := failure{Key: key, Reason: reasons[found]}
		if len(result.Failures) < maxPictures {
			failed.Picture = fmt.Sprintf("failed-%d.html", len(result.Failures)+1)
			_, info := porcupine.CheckOperationsVerbose(register, ordered, timeout)
			if err := porcupine.VisualizePath(register, info, filepath.Join(filepath.Dir(path), failed.Picture)); err != nil {
				return nil, err
			}
		}
		result.Failures = append(result.Failures, failed)
	}
	return result, nil
}
