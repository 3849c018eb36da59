# The six tetrahedra of a cube. Bit j of a corner's number is its step along axis j.

cdef int[24] CORNERS = [0, 1, 3, 7, 0, 1, 5, 7, 0, 2, 3, 7, 0, 2, 6, 7, 0, 4, 5, 7, 0, 4, 6, 7]


cdef require_corners_in_range(cubes, Py_ssize_t points):
    corners = np.asarray(cubes)
    if corners.shape[1] != 8 or (corners.size and not 0 <= corners.min() <= corners.max() < points):
        raise ValueError("each cube must name eight of the k points")
