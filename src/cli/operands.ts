import { type Invocation, UsageError } from "./arguments.ts";

/** Tells the configuration files on a command line from the module. */
export function splitOperands({ operands, command }: Invocation): { module?: string; configFiles: string[] } {
  const configFiles = operands.filter((operand) => /\.(ya?ml|json)$/i.test(operand));
  const [module, extra] = operands.filter((operand) => !configFiles.includes(operand));
  if (operands.length === 0)
    throw new UsageError(`Name a target, as in: halyard ${command} ./app.ts`, command);
  if (extra !== undefined) {
    throw new UsageError(
      `"${extra}" is one target too many. A configuration file ends in .yml, .yaml or .json; a program's arguments go after --.`,
      command,
    );
  }
  return { module, configFiles };
}
