#ifndef HISTORY
#define HISTORY 0
#endif
#ifndef SUMMARY
#define SUMMARY 0
#endif

/* What the generated functions read. The members are the symbols of the Python side. */
typedef struct {
  vec strain[STRAINS];                     /* at the end of the step */
  vec strain_increment[STRAINS];           /* its change over the step */
  vec middle[STRAINS];                     /* strain - strain_increment / 2 */
  vec shift[STRAINS];                      /* the part of the increment that is due to G */
  vec z[AT_LEAST_ONE(VARIABLES)];          /* the internal variables before the step */
  vec z_new[AT_LEAST_ONE(VARIABLES)];      /* and after it */
  vec dissipated[1];                       /* the energy that the step dissipates */
  vec parameter[AT_LEAST_ONE(PARAMETERS)]; /* parameters that vary in space */
  vec history[AT_LEAST_ONE(HISTORY)];      /* what the last step has left for this one */
  vec summary[AT_LEAST_ONE(SUMMARY)];      /* what stands for z while that rests */
  vec at_node[AT_LEAST_ONE(AT_NODE)];      /* the row of the point's node in `nodal` */
  vec state[AT_LEAST_ONE(VARIABLES)];      /* the z at which the dissipation is taken */
  vec delta[AT_LEAST_ONE(VARIABLES)];      /* the unknowns of newton.c */
  vec kink[AT_LEAST_ONE(KINKS)];           /* its norms and positive parts */
  vec reaction[1];                         /* the work of its bounds */
} Point;
