// Finds functions in the libraries of this process, by reading their symbol tables.
//
// dlsym will not do. A preload wraps it, so it cannot be used to find itself. Before glibc 2.34 it
// is in a library that the program may not have, and before 2.36 it gives the oldest version of a
// function for RTLD_NEXT. It also allocates memory and takes a lock.
//
// The loader of static programs has none of this: the source is wrap_linked_objects.cc.

#ifndef V4L2_TAPE_INTERCEPT_PRELOAD_LINKED_OBJECTS_H_
#define V4L2_TAPE_INTERCEPT_PRELOAD_LINKED_OBJECTS_H_

struct link_map;

namespace v4l2tape::preload {

struct Definition {
  void* address = nullptr;
  const link_map* object = nullptr;
};

// Call it before the program can load a library by itself.
void NoteInitialObjects();

// The first definition in an object that comes after this preload, if there is one.
Definition NextDefinition(const char* name);

// This preload's own exported function of that name, or null.
void* OwnDefinition(const char* name);

bool Defines(const link_map& object, const char* name);

}  // namespace v4l2tape::preload

#endif  // V4L2_TAPE_INTERCEPT_PRELOAD_LINKED_OBJECTS_H_
