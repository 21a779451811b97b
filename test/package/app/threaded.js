// An application with a stage on two workers, in a form that also compiles to CommonJS.
import { pathToFileURL } from "node:url";
import { pipeline } from "ringway";

pipeline()
  .from("gen:count=1000")
  .stage(new URL("./stage.js", pathToFileURL(process.argv[1])), { name: "stage", workers: 2 })
  .to("null:")
  .run()
  .then(
    ({ stages, results, pool }) => console.log(stages[2].received, results.stage.join(), pool.inUse),
    (error) => console.log(error.code, error.message),
  );
