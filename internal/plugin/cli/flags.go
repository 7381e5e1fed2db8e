package cli

import (
	"fmt"
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"wayleave.dev/wayleave/internal/engine"
)

// choice is a flag that takes one of a few words.
type choice[T ~string] struct {
	value   *T
	choices []T
}

func (c choice[T]) String() string { return string(*c.value) }

func (choice[T]) Type() string { return "string" }

func (c choice[T]) Set(text string) error {
	if !slices.Contains(c.choices, T(text)) {
		return fmt.Errorf("choose one of %v", c.choices)
	}
	*c.value = T(text)
	return nil
}

// choiceFlag adds a flag whose default is the first of its choices.
func choiceFlag[T ~string](command *cobra.Command, value *T, name, shorthand, usage string, choices ...T) {
	*value = choices[0]
	command.Flags().VarP(choice[T]{value, choices}, name, shorthand, fmt.Sprintf("%s: one of %v", usage, choices))
	var words []string
	for _, word := range choices {
		words = append(words, string(word))
	}
	completeFlag(command, name, cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp))
}

func outputFlag(command *cobra.Command, value *format, formats ...format) {
	choiceFlag(command, value, "output", "o", "output format", formats...)
}

func policyFlag(command *cobra.Command, value *engine.Policy, usage string) {
	choiceFlag(command, value, "policy", "", usage, engine.Policies()...)
}

func completeFlag(command *cobra.Command, name string, complete cobra.CompletionFunc) {
	cobra.CheckErr(command.RegisterFlagCompletionFunc(name, complete))
}

func hideUnless(shown ...string) func(*pflag.Flag) {
	return func(flag *pflag.Flag) { flag.Hidden = !slices.Contains(shown, flag.Name) }
}
