package cli

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"wayleave.dev/wayleave/internal/plugin/input"
	"wayleave.dev/wayleave/internal/plugin/orlib"
	"wayleave.dev/wayleave/pkg/setcover"
)

type coverAlgorithm string

const (
	coverLazy       coverAlgorithm = "lazy"
	coverPaper      coverAlgorithm = "paper"
	coverBicriteria coverAlgorithm = "bicriteria"
)

type setcoverOptions struct {
	algorithm coverAlgorithm
	arrivals  string
	epsilon   float64
	seed      uint64
	output    format
}

// coverResult is the command's JSON output. Sets are counted from 1, as in the file.
type coverResult struct {
	Algorithm coverAlgorithm   `json:"algorithm"`
	Requests  int              `json:"requests"`
	Cost      int64            `json:"cost"`
	Sets      []setcover.SetID `json:"sets"`
}

func (a *app) setcoverCommand() *cobra.Command {
	var o setcoverOptions
	command := &cobra.Command{
		Use:   "setcover FILE|-",
		Short: "Run online set cover with repetitions on an OR-Library file",
		Long: `Covers elements as they arrive: by default each once, in order.

  lazy        the paper's reduction, choosing a set only when one is needed
  paper       the same reduction, to the letter
  bicriteria  the deterministic algorithm: takes every cost for 1, and covers an element
              that arrived k times by at least (1-epsilon)k sets`,
		Example: "  printf '2 2  1 5  1 1  2 1 2' | kubectl wayleave setcover -",
		Args:    cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			result, err := o.run(a.reader(), args[0])
			if err != nil {
				return err
			}
			if o.output.structured() {
				return printValue(a.Out, o.output, result)
			}
			_, err = fmt.Fprintf(a.Out, "Covered %d request(s) with %d set(s), at a cost of %d:\n%s\n",
				result.Requests, len(result.Sets), result.Cost, strings.Trim(fmt.Sprint(result.Sets), "[]"))
			return err
		},
	}
	choiceFlag(command, &o.algorithm, "algorithm", "", "algorithm", coverLazy, coverPaper, coverBicriteria)
	command.Flags().StringVar(&o.arrivals, "arrivals", "", "file of the elements that arrive, counted from 1; they may repeat")
	command.Flags().Float64Var(&o.epsilon, "epsilon", 0.5, "for bicriteria, the part of the requests that may go uncovered")
	command.Flags().Uint64Var(&o.seed, "seed", 1, "seed of the random choices")
	outputFlag(command, &o.output, formatText, formatJSON, formatYAML)
	return command
}

func (o *setcoverOptions) run(reader *input.Reader, path string) (coverResult, error) {
	result := coverResult{Algorithm: o.algorithm, Sets: []setcover.SetID{}}
	text, err := reader.Read(path)
	if err != nil {
		return result, err
	}
	instance, err := orlib.Parse(text)
	if err != nil {
		return result, fmt.Errorf("%s: %w", input.Name(path), err)
	}
	arrivals, err := o.readArrivals(reader, instance.Elements)
	if err != nil {
		return result, err
	}
	algorithm, err := o.start(instance)
	if err != nil {
		return result, err
	}
	for i, element := range arrivals {
		added, err := algorithm.Request(element)
		if err != nil {
			return result, fmt.Errorf("arrival %d, element %d: %w", i+1, element+1, err)
		}
		for _, set := range added {
			result.Sets, result.Cost = append(result.Sets, set+1), result.Cost+int64(instance.Sets[set].Cost)
		}
	}
	slices.Sort(result.Sets)
	result.Requests = len(arrivals)
	return result, nil
}

func (o *setcoverOptions) readArrivals(reader *input.Reader, elements int) (arrivals []setcover.Element, err error) {
	if o.arrivals == "" {
		for element := range setcover.Element(elements) {
			arrivals = append(arrivals, element)
		}
		return arrivals, nil
	}
	text, err := reader.Read(o.arrivals)
	if err != nil {
		return nil, err
	}
	if arrivals, err = orlib.ParseArrivals(text, elements); err != nil {
		return nil, fmt.Errorf("%s: %w", input.Name(o.arrivals), err)
	}
	return arrivals, nil
}

type onlineCover interface {
	Request(setcover.Element) ([]setcover.SetID, error)
}

func (o *setcoverOptions) start(instance setcover.Instance) (onlineCover, error) {
	if o.algorithm == coverBicriteria {
		return setcover.NewBicriteria(instance, o.epsilon)
	}
	mode := setcover.Lazy
	if o.algorithm == coverPaper {
		mode = setcover.Literal
	}
	return setcover.NewReduction(instance, mode, rand.NewPCG(o.seed, 0))
}
