// A webpack loader that leaves imports of packages that are not installed to fail at run time.

interface LoaderContext {
  context: string;
  getResolve(options: object): (directory: string, request: string) => Promise<unknown>;
}

export = async function optionalLoader(this: LoaderContext, source: string): Promise<string> {
  const resolve = this.getResolve({ dependencyType: "esm" });
  let result = source;
  for (const [call, name = ""] of source.matchAll(/import\("([^"]+)"\)/g)) {
    await resolve(this.context, name).catch(() => {
      result = result.replace(call, `import(/* webpackIgnore: true */ "${name}")`);
    });
  }
  return result;
};
