"""The compiler: from a function to vector code for the processor at hand."""
