/* The minimum of g·x + ½ x·(A + diag c) x within bounds, as one rank sees it. */
typedef struct {
  int32_t node, first, last; /* The last two are places in the matrix. */
  double slope, diagonal, lower, upper, abroad;
} Row;

typedef struct {
  int64_t owned, stride;
  const int32_t *starts, *columns; /* A without its diagonal. The columns of ghosts come last. */
  const double *values, *diagonal;
  const double *abroad;    /* Half the sum of the sizes of a row's entries at ghosts. */
  const double *box;       /* The least and the greatest value of each node, and the same of x. */
  const uint8_t *may_fall; /* Else it rests unless its slope is negative. */
  const double *local;     /* With `pull`, g; and c. */
  const double *pull, *old, *last; /* The old values lie `stride` apart. */
  const uint8_t *is_complete;      /* Whether `local` holds all points of a node. */
  const int32_t *at_ghosts;        /* The nodes next to those of other ranks. */
  double *x;
  uint8_t *is_working, *is_listed;
  int64_t borders, working, watched; /* The lengths of `at_ghosts`, `rows` and `neighbours`. */
  Row *rows;                         /* The working set. */
  int32_t *neighbours;               /* The other nodes that x may disturb. */
  double sums[4]; /* The last two count the nodes that joined but are not complete, and the working borders. */
} Problem;

void begin_relaxing(Problem *p);
void refresh_rows(Problem *p);
void relax(Problem *p, double factor, int sweeps);
void grow_working_set(Problem *p);
double end_relaxing(Problem *p, double share, double *pull, int64_t *nodes);
